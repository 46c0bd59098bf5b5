#include "server/grpc/stream_ends.h"

#include <fmt/core.h>

#include <algorithm>
#include <iterator>
#include <utility>

#include "base/errors.h"
#include "server/api/encode.h"
#include "server/grpc/async_service.h"
#include "server/grpc/raw_messages.h"

namespace farpoint {

namespace {

// The acknowledgements of so many batches fit into gRPC's write buffer.
constexpr size_t kMaxGroupBatches = 1024;

absl::Status CheckBatchCount(const v1::StreamUpsertPointsRequest& request) {
  const size_t count = request.more_batches_size();
  if (count < kMaxGroupBatches) return absl::OkStatus();
  return FieldError(kLimitExceeded, "more_batches",
                    fmt::format("there are {}; a message takes {}", count, kMaxGroupBatches - 1));
}

}  // namespace

void BatchReader::Start() {
  const std::lock_guard lock(mutex_);
  ReadIfRoom();
}

BatchGroup BatchReader::Take() {
  std::unique_lock lock(mutex_);
  changed_.wait(lock, [this] {
    return is_closed_ || !group_.batches.empty() || (!is_parsing_ && writes_ == 0);
  });
  BatchGroup taken = std::exchange(group_, {.takes_more_acks = group_.takes_more_acks});
  ReadIfRoom();
  return taken;
}

void BatchReader::BeginWrite() {
  const std::lock_guard lock(mutex_);
  ++writes_;
}

void BatchReader::EndWrite() {
  const std::lock_guard lock(mutex_);
  --writes_;
  changed_.notify_all();
}

bool BatchReader::TryRest() {
  const std::lock_guard lock(mutex_);
  is_resting_ = !is_closed_ && !is_parsing_ && group_.batches.empty();
  if (is_resting_) permit_.reset();
  return is_resting_;
}

bool BatchReader::HasEnded() const {
  const std::lock_guard lock(mutex_);
  return is_closed_ && group_.batches.empty();
}

absl::Status BatchReader::status() const {
  const std::lock_guard lock(mutex_);
  return status_;
}

void BatchReader::Close() {
  const std::lock_guard lock(mutex_);
  is_closed_ = true;
  group_ = {};
  changed_.notify_all();
}

void BatchReader::CloseAndRelease() {
  Close();
  std::unique_lock lock(mutex_);
  changed_.wait(lock, [this] { return !is_parsing_; });
  permit_.reset();
}

void BatchReader::AwaitEnd() {
  std::unique_lock lock(mutex_);
  changed_.wait(lock, [this] { return !is_reading_; });
}

// Needs mutex_.
void BatchReader::ReadIfRoom() {
  if (is_reading_ || is_closed_ || group_.bytes >= kFullRequestGroupBytes ||
      group_.batches.size() >= kMaxGroupBatches)
    return;
  is_reading_ = true;
  stream_.Read(&arriving_, &on_read_);
}

void BatchReader::OnRead(bool ok) {
  std::unique_lock lock(mutex_);
  if (ok && !is_closed_) status_ = Parse(lock);
  is_reading_ = false;
  is_closed_ |= !ok || !status_.ok();
  if (std::exchange(is_resting_, false)) {
    lock.unlock();
    const std::function<void()> wake = wake_;  // The stream may be gone before that returns.
    return wake();
  }
  ReadIfRoom();
  changed_.notify_all();
}

// Adds the message that has arrived to the group. Lets go of the lock meanwhile.
absl::Status BatchReader::Parse(std::unique_lock<std::mutex>& lock) {
  if (!permit_) {
    ASSIGN_OR_RETURN(Gate::Permit permit, admit_());
    permit_ = std::make_unique<Gate::Permit>(std::move(permit));
  }
  const size_t bytes = arriving_.Length();
  v1::StreamUpsertPointsRequest request;
  is_parsing_ = true;
  lock.unlock();
  absl::StatusOr<Reservation> room = ParseRequest(loop_, *permit_, arriving_, request);
  lock.lock();
  is_parsing_ = false;
  RETURN_IF_ERROR(room.ok() ? CheckBatchCount(request) : room.status());
  if (is_closed_) return absl::OkStatus();
  group_.bytes += bytes;
  group_.memory.push_back(*std::move(room));
  group_.batches.push_back(std::move(*request.mutable_batch()));
  std::ranges::move(*request.mutable_more_batches(), std::back_inserter(group_.batches));
  group_.takes_more_acks |= !request.more_batches().empty();
  return absl::OkStatus();
}

void AckWriter::Start(Outcomes outcomes, bool in_one_message) {
  const std::lock_guard lock(mutex_);
  outcomes_ = std::move(outcomes);
  written_ = 0;
  per_message_ = in_one_message ? outcomes_.size() : 1;
  if (!outcomes_.empty()) WriteNext();
}

bool AckWriter::Flush() {
  std::unique_lock lock(mutex_);
  flushed_.wait(lock, [this] { return has_failed_ || written_ == outcomes_.size(); });
  return !has_failed_;
}

// Needs mutex_.
void AckWriter::WriteNext() {
  v1::StreamUpsertPointsResponse response;
  *response.mutable_ack() = EncodeUpsert(*outcomes_[written_]);
  for (size_t more = 1; more < per_message_; ++more)
    *response.add_more_acks() = EncodeUpsert(*outcomes_[written_ + more]);
  response.set_takes_more_batches(!has_written_);
  grpc::WriteOptions options;
  // Hold back all but the last. The call's first message carries its headers, and would never count
  // as written if it were held back.
  if (has_written_ && written_ + per_message_ < outcomes_.size()) options.set_buffer_hint();
  stream_.Write(Serialize(response), options, &on_written_);
}

void AckWriter::OnWritten(bool ok) {
  const std::lock_guard lock(mutex_);
  has_written_ = true;
  has_failed_ = !ok;
  if (ok) written_ += per_message_;
  if (ok && written_ < outcomes_.size()) return WriteNext();
  flushed_.notify_all();
}

}  // namespace farpoint
