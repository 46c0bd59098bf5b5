// How a Replica reads the log, and applies it.
#include <algorithm>
#include <thread>

#include "absl/strings/numbers.h"
#include "base/errors.h"
#include "server/cluster/replica.h"
#include "server/index/guarded.h"
#include "storage/keys.h"

namespace farpoint::cluster {
namespace {

using std::chrono::milliseconds;

constexpr milliseconds kRetryDelay{100};
// A change takes about this many times its size once it is parsed.
constexpr size_t kParsedGrowth = 2;

}  // namespace

// ---- Reading the log. ----

void Replica::Follow(const Subscription& notifications, const absl::Status& damage) {
  while (!stop_.stop_requested()) {
    const absl::StatusOr<bool> advanced = damage.ok() ? Advance() : damage;
    {
      const std::lock_guard lock(mutex_);
      NoteOutcome(kReading, advanced.status());
    }
    if (!advanced.ok()) {
      next_check_ = {};
      std::this_thread::sleep_for(kRetryDelay);
    }
    if (advanced.value_or(false)) LetMessagesGather();
    ReadNotifications(notifications, advanced.ok() ? PauseAfter(*advanced) : milliseconds(0));
  }
}

// How long to wait for a notification before reading the log again.
milliseconds Replica::PauseAfter(bool advanced) const {
  const std::lock_guard lock(mutex_);
  if (read_.sequence() >= last_) return milliseconds(100);  // In case one was lost.
  // If a known message was not found, retry soon: a copy of the stream can be a moment behind.
  return milliseconds(advanced ? 0 : 1);
}

// Waits for the first notification, and takes all others that have arrived.
void Replica::ReadNotifications(const Subscription& notifications, milliseconds wait) {
  while (const std::optional<Message> appended =
             notifications.Next(std::exchange(wait, {})).value_or(std::nullopt)) {
    const std::string text(appended->data());
    if (text.starts_with(Log::kAbandoned)) reader_.Abandon(text.substr(Log::kAbandoned.size()));
    const std::lock_guard lock(mutex_);
    if (uint64_t sequence = 0; absl::SimpleAtoi(text, &sequence)) last_ = std::max(last_, sequence);
  }
}

// Pauses after some messages, so that the next entries of several peers share a commit. It does not
// pause while it is behind, or once a caller waits.
void Replica::LetMessagesGather() {
  constexpr milliseconds kPause{10};
  std::unique_lock lock(mutex_);
  if (read_.sequence() < last_) return;
  awaited_.wait_for(lock, kPause, [this] { return read_.sequence() < last_awaited_; });
}

absl::StatusOr<bool> Replica::Advance() {
  RETURN_IF_ERROR(unreadable_);
  storage::Position reached = reader_.position();
  const uint64_t before = reached.sequence();
  std::vector<Change> changes;
  const absl::Status read = ReadAhead(changes, reached);
  const bool advanced = reached.sequence() > before;
  {
    const std::lock_guard lock(mutex_);
    for (Change& change : changes) {
      // Before a restart, its tree may have been ahead of the others.
      const auto applied = tree_positions_.find(change.lanes[0]);
      if (applied == tree_positions_.end() || applied->second < change.sequence)
        backlog_.Add(std::move(change));
    }
    read_ = reached;
    needed_ = reader_.Needs();
    StartWorkers();
    if (advanced) advanced_.notify_all();
  }
  // The check also finds a log that is gone or is no longer the same.
  if (Clock::now() >= next_check_) {
    ASSIGN_OR_RETURN(const uint64_t last, RenewLease());
    next_check_ = Clock::now() + kLease / 3;
    if (last == reader_.position().sequence()) reader_.DropAbandoned();
    ForgetTreePositions();
    const std::lock_guard lock(mutex_);
    last_ = last;
  }
  RETURN_IF_ERROR(read);
  return advanced;
}

// Reads the next message, and a group's worth of those that are known to follow it. It moves
// `reached` on past each that it has parsed.
absl::Status Replica::ReadAhead(std::vector<Change>& changes, storage::Position& reached) {
  constexpr size_t kMaxMessages = 256;
  const size_t most_waiting = std::min<size_t>(catalog_.memory().limit() / 32, 256 << 20);
  std::unique_lock lock(mutex_);
  const auto is_full = [&] { return backlog_.waiting_bytes() > most_waiting; };
  // A caller's tree may lie behind the writes of a slow one. Large ones are then passed over, and
  // read again in their turn.
  const auto may_read = [&] {
    return !is_full() || (read_.sequence() < last_awaited_for_tree_ &&
                          backlog_.waiting_bytes() <= 2 * most_waiting);
  };
  if (!advanced_.wait_for(lock, milliseconds(20), may_read)) return absl::OkStatus();
  const size_t room = most_waiting - std::min(most_waiting, backlog_.waiting_bytes());
  const uint64_t last = last_;
  lock.unlock();
  for (size_t count = 0, bytes = 0; bytes < Backlog::kGroupBytes && count < kMaxMessages; ++count) {
    ASSIGN_OR_RETURN(const std::optional<LogReader::Step> step, reader_.Next());
    if (!step) break;
    if (step->entry) {
      absl::StatusOr<Change> change = ParseChange(*step, reached);
      if (!change.ok()) return unreadable_ = change.status();
      if (change->bytes > std::max(room, Backlog::kGroupBytes / 16)) change->SetAside();
      bytes += changes.emplace_back(*std::move(change)).bytes;
    }
    reached = step->position;
    if (reached.sequence() >= last) break;
  }
  return absl::OkStatus();
}

// Removes the positions of trees that the position of all has passed, so that dropped trees leave
// nothing behind. Only this thread adds changes, so a lane that is empty stays so meanwhile.
void Replica::ForgetTreePositions() {
  if (Clock::now() < next_forgetting_) return;
  next_forgetting_ = Clock::now() + std::chrono::seconds(10);
  storage::Batch batch;
  {
    const std::scoped_lock lock(storing_mutex_, mutex_);
    std::erase_if(tree_positions_, [&](const auto& entry) {
      const auto& [tree, sequence] = entry;
      if (sequence > stored_.sequence() || backlog_.Has(tree)) return false;
      batch.RemovePosition(storage::TreePositionKey(tree));
      return true;
    });
  }
  if (!batch.records().empty()) catalog_.store().Commit(batch).IgnoreError();
}

// ---- Applying it. ----

void Replica::StartWorkers() {
  backlog_room_ = catalog_.memory().Hold(kParsedGrowth * backlog_.waiting_bytes());
  for (; unstarted_workers_ < backlog_.ready_count() && !stop_.stop_requested();
       ++unstarted_workers_)
    workers_->Post([this] { ApplyReady(); });
}

void Replica::ApplyReady() {
  const StopCheck stop = [this] { return CheckRunning(); };
  std::unique_lock lock(mutex_);
  --unstarted_workers_;
  for (std::vector<const Change*> changes; stop().ok() && !(changes = backlog_.Claim()).empty();) {
    StartWorkers();
    const Reservation room = catalog_.memory().Hold(kParsedGrowth * changes[0]->bytes);
    lock.unlock();
    std::optional<std::vector<Applied>> applied = ApplyUntilDone(changes, stop);
    lock.lock();
    if (applied) Finish(changes, *std::move(applied));
  }
}

// Empty if the replica stops first.
std::optional<std::vector<Applied>> Replica::ApplyUntilDone(std::span<const Change* const> changes,
                                                            const StopCheck& stop) {
  for (std::vector<Applied> applied;; std::this_thread::sleep_for(kRetryDelay)) {
    const absl::Status outcome = Guarded([&]() -> absl::Status {
      if (changes[0]->is_set_aside) {
        ASSIGN_OR_RETURN(const Change whole, ReadAgain(log_, *changes[0]));
        ASSIGN_OR_RETURN(applied, Apply(catalog_, std::array{&whole}, stop));
      } else {
        ASSIGN_OR_RETURN(applied, Apply(catalog_, changes, stop));
      }
      return absl::OkStatus();
    });
    if (outcome.ok()) return applied;
    if (!stop().ok()) return std::nullopt;
    const std::lock_guard lock(mutex_);
    NoteOutcome(changes[0]->sequence, outcome);
  }
}

void Replica::Finish(std::span<const Change* const> changes, std::vector<Applied> applied) {
  for (size_t index = 0; index < changes.size(); ++index) {
    if (const auto own = own_writes_.find(changes[index]->entry_id); own != own_writes_.end())
      own->second = std::move(applied[index]);
  }
  if (std::holds_alternative<v1::DeleteTreeRequest>(changes[0]->content)) last_drop_ = Clock::now();
  tree_positions_[changes[0]->lanes[0]] = changes.back()->sequence;
  newest_applied_ = std::max(newest_applied_, changes.back()->sequence);
  NoteOutcome(changes[0]->sequence, absl::OkStatus());
  backlog_.Remove(changes);
  advanced_.notify_all();
}

}  // namespace farpoint::cluster
