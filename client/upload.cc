#include "client/upload.h"

#include <algorithm>
#include <atomic>
#include <chrono>
#include <deque>
#include <iterator>
#include <mutex>
#include <span>
#include <thread>
#include <utility>

#include "absl/cleanup/cleanup.h"
#include "client/connection.h"
#include "client/request_id.h"
#include "proto/api_level.h"

namespace farpoint {

class Upload::Stream {
 public:
  Stream(std::shared_ptr<Connection> connection, OnAck on_ack, const UploadOptions& options)
      : batches_ahead_(std::min(options.batches_ahead, kMaxBatchesAhead)),
        connection_(std::move(connection)),
        on_ack_(std::move(on_ack)),
        attempts_(*connection_, std::nullopt) {}
  ~Stream() {
    if (!call_) return;
    context_->TryCancel();
    const std::lock_guard lock(mutex_);
    on_ack_ = nullptr;
    Close();
  }

  absl::Status Write(std::span<v1::UpsertPointsRequest> batches) {
    const std::lock_guard lock(mutex_);
    for (v1::UpsertPointsRequest& batch : batches) {
      std::optional<RequestId>& id = ids_.emplace_back();
      if (batch.request_id().empty()) batch.set_request_id(id.emplace().text());
      api_level_ = std::max(api_level_, ApiLevelOf(batch));
      if (batch.has_min_separation())
        window_ = std::clamp<size_t>(kMaxThinnedBytes / batch.ByteSizeLong(), 2, window_);
      unsent_bytes_ += batch.ByteSizeLong();
      unacknowledged_.push_back(std::move(batch));
    }
    const absl::Cleanup note_time = [this] { last_return_ = Clock::now(); };
    return Pump(batches_ahead_);
  }

  absl::Status Finish() {
    const std::lock_guard lock(mutex_);
    RETURN_IF_ERROR(Pump(0));
    if (call_) Close();  // Every batch is stored, however the call ends.
    return absl::OkStatus();
  }

 private:
  using Clock = std::chrono::steady_clock;

  // With far more, unread acknowledgements could fill the stream's window, and both sides would
  // wait.
  static constexpr size_t kMaxBatchesAhead = 1024;
  // The same for batches whose acknowledgements list rows, and so grow with them.
  static constexpr size_t kMaxThinnedBytes = 256 << 10;
  // A packet costs both sides more than a small batch does. So batches that come within kBurstGap
  // of each other are held back until they fill one, or for about kHold.
  static constexpr std::chrono::microseconds kBurstGap{50};
  static constexpr std::chrono::milliseconds kHold{1};
  static constexpr size_t kFullPacketBytes = 16 << 10;
  // Batches share a message up to this size, which passes every limit of the server.
  static constexpr size_t kMaxSharedBytes = 4 << 10;

  // Sends the queued batches, and reads acknowledgements until at most `max_in_flight` are
  // outstanding. If the call breaks, it retries on a new one with the unacknowledged batches.
  absl::Status Pump(size_t max_in_flight) {
    while (failure_.ok() && !unacknowledged_.empty()) {
      grpc::Status outcome = attempts_.Require(api_level_);
      if (outcome.ok() && Exchange(max_in_flight)) break;
      // Closing reads the acknowledgements that are outstanding.
      if (call_) {
        const grpc::Status closed = Close();
        if (outcome.ok()) outcome = closed;
      }
      if (!attempts_.Retry(outcome)) failure_ = attempts_.status();
    }
    return failure_;
  }

  // Returns false if the call has ended.
  bool Exchange(size_t max_in_flight) {
    const bool holds = call_ && Clock::now() - last_return_ < kBurstGap &&
                       unsent_bytes_ < kFullPacketBytes && unsent() < (max_in_flight + 1) / 2 &&
                       unacknowledged_.size() <= window_;
    if (!call_) {
      context_ = attempts_.NewContext();
      call_ = attempts_.stub().StreamUpsertPoints(context_.get());
    }
    bool alive = true;
    while (alive && !holds && unsent() > 0) alive = sent_ < window_ ? SendNext() : ReadAck();
    while (alive && unacknowledged_.size() > max_in_flight) alive = ReadAck();
    if (alive && unsent() > 0) SendSoon();
    return alive;
  }

  size_t unsent() const { return unacknowledged_.size() - sent_; }

  // Has a thread send the batches that are held back, in case no more come.
  void SendSoon() {
    if (!flusher_.joinable())
      flusher_ = std::jthread([this](const std::stop_token& stop) { Flush(stop); });
    if (!has_held_.exchange(true)) has_held_.notify_one();
  }

  // It leaves a broken call for the next Write() or Finish() to find.
  void Flush(const std::stop_token& stop) {
    const std::stop_callback wake(stop, [this] {
      has_held_ = true;
      has_held_.notify_one();
    });
    while (!stop.stop_requested()) {
      has_held_.wait(false);
      std::this_thread::sleep_for(kHold);
      // Waiting for the lock would cost each Write() of a long burst a wake-up.
      const std::unique_lock lock(mutex_, std::try_to_lock);
      if (!lock) continue;
      has_held_ = false;
      while (call_ && unsent() > 0 && SendNext()) continue;
    }
  }

  // How many of the unsent batches go into the next message.
  size_t NextCount() const {
    constexpr size_t kFramingBytes = 3;
    const size_t most = may_share_ ? std::min(unacknowledged_.size(), window_) - sent_ : 1;
    size_t count = 0;
    for (size_t bytes = 0; count < most; ++count) {
      bytes += unacknowledged_[sent_ + count].ByteSizeLong() + kFramingBytes;
      if (bytes > kMaxSharedBytes) break;
    }
    return std::max<size_t>(count, 1);
  }

  bool SendNext() {
    const size_t count = sent_ < window_ ? NextCount() : 1;
    grpc::WriteOptions options;
    // Hold it back only if another follows before any wait.
    if (sent_ + count < std::min(unacknowledged_.size(), window_)) options.set_buffer_hint();
    v1::StreamUpsertPointsRequest request;
    for (size_t more = 1; more < count; ++more) request.add_more_batches();
    const auto swap_batches = [&] {
      request.mutable_batch()->Swap(&unacknowledged_[sent_]);
      for (size_t next = sent_; v1::UpsertPointsRequest & batch : *request.mutable_more_batches())
        batch.Swap(&unacknowledged_[++next]);
    };
    swap_batches();
    const bool is_written = call_->Write(request, options);
    swap_batches();
    if (is_written) sent_ += count;
    if (unsent() == 0) unsent_bytes_ = 0;
    return is_written;
  }

  bool ReadAck() {
    if (acks_.empty()) {
      v1::StreamUpsertPointsResponse response;
      if (!call_->Read(&response)) return false;
      may_share_ |= response.takes_more_batches();
      acks_.push_back(std::move(*response.mutable_ack()));
      std::ranges::move(*response.mutable_more_acks(), std::back_inserter(acks_));
    }
    if (sent_ == 0) return false;
    const v1::UpsertPointsResponse ack = std::move(acks_.front());
    acks_.pop_front();
    --sent_;
    unacknowledged_.pop_front();
    ids_.pop_front();
    attempts_.Succeeded();
    if (on_ack_) on_ack_(ack);
    return true;
  }

  grpc::Status Close() {
    call_->WritesDone();
    while (sent_ > 0 && ReadAck()) continue;
    grpc::Status outcome = call_->Finish();
    call_.reset();
    sent_ = 0;
    acks_.clear();
    may_share_ = false;
    return outcome;
  }

  size_t batches_ahead_;
  size_t window_ = 2 * kMaxBatchesAhead;  // How many may be sent before an acknowledgement is read.
  uint32_t api_level_ = 1;
  std::shared_ptr<Connection> connection_;
  OnAck on_ack_;
  Attempts attempts_;
  std::unique_ptr<grpc::ClientContext> context_;
  std::unique_ptr<
      grpc::ClientReaderWriter<v1::StreamUpsertPointsRequest, v1::StreamUpsertPointsResponse>>
      call_;
  std::deque<v1::UpsertPointsRequest> unacknowledged_;
  std::deque<std::optional<RequestId>> ids_;   // For each of those that came without one.
  size_t sent_ = 0;                            // How many of those were sent on the current call.
  std::deque<v1::UpsertPointsResponse> acks_;  // Read, but not yet passed on.
  bool may_share_ = false;  // Whether the current call takes several batches in a message.
  absl::Status failure_;

  size_t unsent_bytes_ = 0;
  Clock::time_point last_return_;  // From Write().
  // Guards all above against the flusher, which replaces none of the pointers. on_ack_ may write.
  std::recursive_mutex mutex_;
  std::atomic<bool> has_held_ = false;
  std::jthread flusher_;
};

Upload::Upload(std::shared_ptr<Connection> connection, OnAck on_ack, const UploadOptions& options)
    : stream_(std::make_unique<Stream>(std::move(connection), std::move(on_ack), options)) {}
Upload::Upload(Upload&&) noexcept = default;
Upload& Upload::operator=(Upload&&) noexcept = default;
Upload::~Upload() = default;

absl::Status Upload::Write(v1::UpsertPointsRequest batch) { return stream_->Write({&batch, 1}); }
absl::Status Upload::WriteMany(std::vector<v1::UpsertPointsRequest> batches) {
  return stream_->Write(batches);
}
absl::Status Upload::Finish() { return stream_->Finish(); }

}  // namespace farpoint
