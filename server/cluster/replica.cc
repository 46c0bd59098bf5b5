#include "server/cluster/replica.h"

#include <spdlog/spdlog.h>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/numbers.h"
#include "base/errors.h"
#include "storage/keys.h"

namespace farpoint::cluster {
namespace {

using std::chrono::milliseconds;

// How long a caller waits on a replica that cannot advance.
constexpr std::chrono::seconds kStuckAfter{3};
// How often a replica that gets no message asks whether the log is still there and the same.
constexpr std::chrono::seconds kCheckInterval{1};

// Whether waiting cannot mend the error.
bool IsFatal(const absl::Status& error) {
  return absl::IsDataLoss(error) || ReasonOf(error) == kBrokerClosed.name;
}

// A replica with a damaged tree applies no write, since its trees would differ from its peers'.
absl::Status CheckTrees(const Catalog& catalog) {
  absl::Status damage = catalog.CheckUndamaged();
  if (damage.ok()) return damage;
  return Error(kDataDamaged,
               MessageOf(damage) +
                   "; start this replica on an empty folder, for a drop would reach all replicas");
}

// A replica's error as its callers see it: always UNAVAILABLE, since another replica may do better.
absl::Status Unavailable(const absl::Status& error) {
  if (ReasonOf(error) == kLogUnavailable.name)
    return Annotate(error, "the replicas' log is out of reach");
  return Error(kLogUnavailable, "this replica has stopped applying the log: " + MessageOf(error));
}

// The error of a write that may have reached the log before `cause` ended the wait for it.
absl::Status MayBeInLog(const absl::Status& cause) {
  if (!absl::IsUnavailable(cause)) return cause;
  return Error(kOutcomeUnknown, MessageOf(cause) +
                                    "; the write may or may not be stored, and it is safe to send "
                                    "it again with the same request_id");
}

}  // namespace

Replica::Replica(const Log& log, Catalog& catalog, const storage::Position& position,
                 uint64_t messages_kept)
    : log_(log),
      catalog_(catalog),
      log_id_(position.stream_id()),
      messages_kept_(messages_kept),
      reader_(log, position),
      position_(position) {}

absl::StatusOr<std::unique_ptr<Replica>> Replica::Start(const Log& log, Catalog& catalog,
                                                        uint64_t messages_kept) {
  ASSIGN_OR_RETURN(const storage::Position position,
                   catalog.store().ReadPosition(storage::kLogPositionKey));
  ASSIGN_OR_RETURN(const Subscription notifications,
                   log.broker().Listen(log.NotificationSubject()));
  std::unique_ptr<Replica> replica(new Replica(log, catalog, position, messages_kept));
  const absl::Status damage = CheckTrees(catalog);
  replica->SetError(damage);
  replica->follower_ =
      std::jthread([self = replica.get(), notifications, damage](const std::stop_token& token) {
        self->Follow(notifications, damage, token);
      });
  return replica;
}

absl::Status Replica::CatchUp(const StopCheck& stop) {
  RETURN_IF_ERROR(CheckNotStopped());
  const absl::StatusOr<LogState> state = log_.CheckFollowable(Position());
  return state.ok() ? Await(state->last, stop) : Unavailable(state.status());
}

absl::Status Replica::Append(const google::protobuf::Message& request, const WriteContext& context,
                             google::protobuf::Message& response) {
  LogEntry entry;
  entry.set_format(kLogFormat);
  entry.set_request_type(request.GetTypeName());
  request.SerializeToString(entry.mutable_request());
  entry.set_unix_seconds(UnixSeconds());
  for (const auto& [key, position] : context.positions) *entry.mutable_ingest() = position;

  const std::string id = NewToken();
  std::unique_lock lock(mutex_);
  const auto own = own_writes_.emplace(id, std::nullopt).first;
  lock.unlock();
  const absl::Cleanup forget = [&] {
    const std::lock_guard relock(mutex_);
    own_writes_.erase(own);
  };
  const absl::StatusOr<uint64_t> sequence = log_.Append(log_id_, id, entry);
  RETURN_IF_ERROR(MayBeInLog(sequence.ok() ? Await(*sequence, context.stop) : sequence.status()));
  const std::optional<Applied>& applied = own->second;
  if (!applied)
    return Error(kLogUnavailable,
                 "the log did not get all of the write in time; nothing was stored");
  RETURN_IF_ERROR(applied->reply.status());
  response.ParseFromString(*applied->reply);
  return absl::OkStatus();
}

void Replica::BackedUp(const storage::Position& position) {
  const uint64_t needed = LogState::FirstNeeded(position);
  if (needed <= messages_kept_ + 1) return;
  absl::Status status = log_.CheckFollowable(position).status();
  if (status.ok() && !Status().stopped)
    status = log_.broker().RemoveBefore(log_.stream(), needed - messages_kept_);
  if (!status.ok()) spdlog::warn("cannot trim the log behind this backup: {}", MessageOf(status));
}

ReplicaStatus Replica::Status() const {
  const std::lock_guard lock(mutex_);
  const bool outage = ReasonOf(error_) == kLogUnavailable.name;
  return {.applied = position_.sequence(),
          .lag = last_ - std::min(last_, position_.sequence()),
          .reaches_log = !outage && ReasonOf(error_) != kBrokerClosed.name,
          .stopped = !outage && IsStuck()};
}

// Needs mutex_.
bool Replica::IsStuck() const {
  return IsFatal(error_) || (!error_.ok() && Clock::now() - failing_since_ > kStuckAfter);
}

absl::Status Replica::CheckNotStopped() const {
  const std::lock_guard lock(mutex_);
  return IsFatal(error_) ? Unavailable(error_) : absl::OkStatus();
}

void Replica::Follow(const Subscription& notifications, const absl::Status& damage,
                     const std::stop_token& token) {
  const StopCheck stop = [&] {
    return token.stop_requested() ? absl::CancelledError() : absl::OkStatus();
  };
  while (!token.stop_requested()) {
    const absl::StatusOr<bool> advanced = damage.ok() ? Advance(stop) : damage;
    if (token.stop_requested()) break;
    SetError(advanced.status());
    if (!advanced.ok()) std::this_thread::sleep_for(milliseconds(100));
    // Wait for a notification. With a lag, retry soon: a copy of the stream can be a moment behind.
    milliseconds wait(advanced.value_or(true) ? 0 : Status().lag > 0 ? 1 : 100);
    while (const std::optional<Message> appended =
               notifications.Next(std::exchange(wait, {})).value_or(std::nullopt)) {
      if (uint64_t sequence = 0; absl::SimpleAtoi(std::string(appended->data()), &sequence))
        NoteLast(sequence);
    }
  }
}

absl::StatusOr<bool> Replica::Advance(const StopCheck& stop) {
  if (!pending_) {
    absl::StatusOr<std::optional<LogReader::Step>> step = reader_.Next();
    if ((!step.ok() || !step->has_value()) && Clock::now() >= next_check_) {
      ASSIGN_OR_RETURN(const LogState state, log_.CheckFollowable(Position()));
      next_check_ = Clock::now() + kCheckInterval;
      const std::lock_guard lock(mutex_);
      last_ = state.last;
    }
    ASSIGN_OR_RETURN(pending_, std::move(step));
    if (!pending_) return false;
  }
  std::optional<Applied> applied;
  if (pending_->entry) {
    ASSIGN_OR_RETURN(applied, Apply(catalog_, *pending_->entry, pending_->position, stop));
  }
  const std::lock_guard lock(mutex_);
  if (const auto own = own_writes_.find(pending_->entry_id); own != own_writes_.end())
    own->second = std::move(applied);
  position_ = pending_->position;
  pending_.reset();
  advanced_.notify_all();
  return true;
}

void Replica::SetError(const absl::Status& error) {
  if (!error.ok()) next_check_ = {};
  const std::lock_guard lock(mutex_);
  if (error.ok() && !error_.ok()) spdlog::info("following the log again");
  if (!error.ok() && ReasonOf(error) != ReasonOf(error_))
    spdlog::log(IsFatal(error) ? spdlog::level::err : spdlog::level::warn, "{}",
                MessageOf(Unavailable(error)));
  if (error_.ok()) failing_since_ = Clock::now();
  error_ = error;
}

void Replica::NoteLast(uint64_t sequence) {
  const std::lock_guard lock(mutex_);
  last_ = std::max(last_, sequence);
}

storage::Position Replica::Position() const {
  const std::lock_guard lock(mutex_);
  return position_;
}

absl::Status Replica::Await(uint64_t sequence, const StopCheck& stop) {
  NoteLast(sequence);
  std::unique_lock lock(mutex_);
  while (position_.sequence() < sequence) {
    if (IsStuck()) return Unavailable(error_);
    if (stop) RETURN_IF_ERROR(stop());
    advanced_.wait_for(lock, milliseconds(20));
  }
  return absl::OkStatus();
}

}  // namespace farpoint::cluster
