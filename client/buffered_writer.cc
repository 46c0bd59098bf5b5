#include "client/buffered_writer.h"

#include <fmt/core.h>

#include <chrono>
#include <condition_variable>
#include <deque>
#include <iterator>
#include <map>
#include <mutex>
#include <thread>

#include "base/errors.h"
#include "client/point_run.h"

namespace farpoint {

namespace {

std::string Describe(const PointId& id) {
  const auto* number = std::get_if<uint64_t>(&id.value);
  return number != nullptr ? std::to_string(*number) : Quote(std::get<std::string>(id.value));
}

}  // namespace

class BufferedWriter::Queue {
 public:
  Queue(Client client, std::string tree, const BufferedWriterOptions& options)
      : client_(std::move(client)),
        tree_(std::move(tree)),
        options_(options),
        sender_([this] { SendAll(); }) {}
  ~Queue() {
    const std::lock_guard lock(mutex_);
    closing_ = true;
    has_work_.notify_one();
  }

  absl::Status Add(PointChange change) {
    const size_t bytes = change.Bytes();
    std::unique_lock lock(mutex_);
    progressed_.wait(
        lock, [&] { return bytes_ == 0 || bytes_ + bytes <= options_.max_bytes || !stall_.ok(); });
    RETURN_IF_ERROR(TakeError());
    if (waiting_.empty() || !waiting_.back().Takes(change)) {
      waiting_.emplace_back();
      ++begun_;
      has_work_.notify_one();
    }
    bytes_ += bytes;
    waiting_.back().Add(std::move(change));
    return absl::OkStatus();
  }

  absl::Status Flush() {
    std::unique_lock lock(mutex_);
    progressed_.wait(lock, [this, wanted = begun_] { return finished_ >= wanted || !stall_.ok(); });
    return TakeError();
  }

  uint64_t version() {
    const std::lock_guard lock(mutex_);
    return version_;
  }

 private:
  // Needs mutex_.
  absl::Status TakeError() {
    if (!stall_.ok()) {
      has_work_.notify_one();
      return std::exchange(stall_, absl::OkStatus());
    }
    const size_t count = std::exchange(refused_, 0);
    if (count == 0) return absl::OkStatus();
    return count == 1 ? refusal_
                      : Annotate(refusal_, fmt::format("{} points were refused, first", count));
  }

  void SendAll() {
    std::unique_lock lock(mutex_);
    while (std::optional<GatheredBatch> batch = NextBatch(lock)) {
      std::deque<PointRun> runs;
      for (PointRun* run : {&batch->deletes, &batch->puts}) {
        if (!run->changes.empty()) runs.push_back(std::move(*run));
      }
      while (!runs.empty()) {
        if (!SendFirst(runs, lock)) return;
      }
      bytes_ -= batch->bytes;
      if (held_.empty()) finished_ = taken_;
      progressed_.notify_all();
    }
  }

  // Empty once the writer closes.
  std::optional<GatheredBatch> NextBatch(std::unique_lock<std::mutex>& lock) {
    const auto has_news = [this] { return closing_ || !waiting_.empty(); };
    if (!held_.empty()) has_work_.wait_until(lock, held_until_, has_news);
    has_work_.wait(lock, [&] { return has_news() || (!held_.empty() && stall_.ok()); });
    GatheredBatch batch;
    if (waiting_.empty()) {
      if (held_.empty() || !stall_.ok()) return std::nullopt;
      while (!held_.empty() && batch.Takes(held_.begin()->second))
        batch.Add(std::move(held_.extract(held_.begin()).mapped()));
      return batch;
    }
    batch = std::move(waiting_.front());
    waiting_.pop_front();
    ++taken_;
    for (const PointRun* run : {&batch.deletes, &batch.puts}) {
      for (const PointChange& change : run->changes) DropHeld(change.id);
    }
    return batch;
  }

  void DropHeld(const PointId& id) {
    if (const auto replaced = held_.extract(id.value)) bytes_ -= replaced.mapped().Bytes();
  }

  // Sends the first run, and removes it unless it is to be sent again. Returns false to give up.
  bool SendFirst(std::deque<PointRun>& runs, std::unique_lock<std::mutex>& lock) {
    lock.unlock();
    const absl::StatusOr<uint64_t> version =
        runs.front().Send(client_, tree_, options_.ttl_seconds);
    std::vector<PointChange> without_room;
    if (absl::IsResourceExhausted(version.status()))
      without_room = runs.front().TakeNew(client_, tree_);
    lock.lock();
    if (!without_room.empty()) {
      if (runs.front().changes.empty()) runs.pop_front();
      Hold(std::move(without_room), version.status());
      return true;
    }
    if (!version.ok() && !absl::IsInvalidArgument(version.status())) {
      stall_ = version.status();
      progressed_.notify_all();
      has_work_.wait(lock, [this] { return closing_ || stall_.ok(); });
      return stall_.ok();
    }
    std::vector<PointChange> changes = std::move(runs.front().changes);
    runs.pop_front();
    if (version.ok()) {
      version_ = *version;
    } else if (changes.size() > 1) {
      // Nothing was stored. Halve the run, until the point at fault is alone.
      const auto middle = std::make_move_iterator(changes.begin() + std::ssize(changes) / 2);
      runs.push_front({{middle, std::make_move_iterator(changes.end())}});
      runs.push_front({{std::make_move_iterator(changes.begin()), middle}});
    } else if (refused_++ == 0) {
      refusal_ = Annotate(version.status(), "the id " + Describe(changes[0].id));
    }
    return true;
  }

  void Hold(std::vector<PointChange> changes, const absl::Status& refusal) {
    for (PointChange& change : changes) {
      DropHeld(change.id);
      bytes_ += change.Bytes();
      auto id = change.id.value;
      held_.emplace(std::move(id), std::move(change));
    }
    held_until_ = std::chrono::steady_clock::now() + std::chrono::seconds(1);
    stall_ = refusal;
    progressed_.notify_all();
  }

  const Client client_;
  const std::string tree_;
  const BufferedWriterOptions options_;

  std::mutex mutex_;  // Guards all below.
  std::condition_variable has_work_;
  std::condition_variable progressed_;
  std::deque<GatheredBatch> waiting_;
  // The new points that the server had no room for. Changes to other ids pass them.
  std::map<decltype(PointId::value), PointChange> held_;
  std::chrono::steady_clock::time_point held_until_;
  size_t bytes_ = 0;    // Of all those, and of the batch being sent.
  uint64_t begun_ = 0;  // These three count batches.
  uint64_t taken_ = 0;
  uint64_t finished_ = 0;
  uint64_t version_ = 0;
  absl::Status stall_;    // Why the sender waits, until a caller has been told.
  size_t refused_ = 0;    // The points refused since a caller was last told.
  absl::Status refusal_;  // Of the first of those.
  bool closing_ = false;

  std::jthread sender_;  // Last, so that it ends first.
};

BufferedWriter::BufferedWriter(const Client& client, std::string tree,
                               const BufferedWriterOptions& options)
    : queue_(std::make_unique<Queue>(client, std::move(tree), options)) {}
BufferedWriter::BufferedWriter(BufferedWriter&&) noexcept = default;
BufferedWriter& BufferedWriter::operator=(BufferedWriter&&) noexcept = default;
BufferedWriter::~BufferedWriter() = default;

absl::Status BufferedWriter::Put(PointId id, std::vector<double> coordinates, Tags tags) {
  return queue_->Add({PointChange::Kind::kCoordinates, std::move(id), std::move(coordinates), "",
                      std::move(tags)});
}

absl::Status BufferedWriter::PutText(PointId id, std::string text, Tags tags) {
  return queue_->Add(
      {PointChange::Kind::kText, std::move(id), {}, std::move(text), std::move(tags)});
}

absl::Status BufferedWriter::PutBits(PointId id, std::string bits, Tags tags) {
  return queue_->Add(
      {PointChange::Kind::kBits, std::move(id), {}, std::move(bits), std::move(tags)});
}

absl::Status BufferedWriter::Delete(PointId id) {
  return queue_->Add({PointChange::Kind::kDelete, std::move(id)});
}

absl::Status BufferedWriter::Flush() { return queue_->Flush(); }

uint64_t BufferedWriter::version() const { return queue_->version(); }

}  // namespace farpoint
