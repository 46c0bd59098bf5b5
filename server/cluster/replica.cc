#include "server/cluster/replica.h"

#include <spdlog/spdlog.h>

#include "absl/strings/numbers.h"
#include "base/errors.h"
#include "storage/keys.h"

namespace farpoint::cluster {
namespace {

using std::chrono::milliseconds;

// How long a caller waits on a replica that cannot advance.
constexpr std::chrono::seconds kStuckAfter{3};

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
  const absl::StatusOr<uint64_t> last = RenewLease();
  return last.ok() ? Await(*last, stop) : Unavailable(last.status());
}

absl::Status Replica::CatchUpLoosely(const StopCheck& stop) {
  std::unique_lock lock(mutex_);
  const Lease lease = lease_;
  const bool is_sound = error_.ok();
  lock.unlock();
  const bool holds = is_sound && Clock::now() < lease.ends && lease.connection &&
                     lease.connection == log_.broker().ConnectionNumber();
  return holds ? Await(lease.last, stop) : CatchUp(stop);
}

absl::StatusOr<uint64_t> Replica::RenewLease() {
  Lease lease{Clock::now() + kLease, log_.broker().ConnectionNumber()};
  ASSIGN_OR_RETURN(const LogState state, log_.CheckFollowable(Position()));
  lease.last = state.last;
  const std::lock_guard lock(mutex_);
  if (lease.ends > lease_.ends) lease_ = lease;
  return state.last;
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
    if (advanced.value_or(false)) LetMessagesGather();
    ReadNotifications(notifications, advanced.ok() ? PauseAfter(*advanced) : milliseconds(0));
  }
}

// How long to wait for a notification before reading the log again.
milliseconds Replica::PauseAfter(bool advanced) const {
  if (Status().lag == 0) return milliseconds(100);  // In case one was lost.
  // If a known message was not found, retry soon: a copy of the stream can be a moment behind.
  return milliseconds(advanced ? 0 : 1);
}

// Waits for the first notification, and takes all others that have arrived.
void Replica::ReadNotifications(const Subscription& notifications, milliseconds wait) {
  while (const std::optional<Message> appended =
             notifications.Next(std::exchange(wait, {})).value_or(std::nullopt)) {
    if (uint64_t sequence = 0; absl::SimpleAtoi(std::string(appended->data()), &sequence))
      NoteLast(sequence);
  }
}

// Pauses after a commit, so that the next entries of several peers share one. It does not pause
// while it works off a backlog, or once a caller waits.
void Replica::LetMessagesGather() {
  constexpr milliseconds kPause{10};
  std::unique_lock lock(mutex_);
  if (position_.sequence() < last_) return;
  awaited_.wait_for(lock, kPause, [this] { return position_.sequence() < last_awaited_; });
}

absl::StatusOr<bool> Replica::Advance(const StopCheck& stop) {
  const absl::Status read = pending_.empty() ? ReadAhead() : absl::OkStatus();
  // The check also finds a log that is gone or is no longer the same. Until all that was read is
  // applied, its failure can wait.
  if (Clock::now() >= next_check_) {
    const absl::StatusOr<uint64_t> last = RenewLease();
    next_check_ = Clock::now() + kLease / 3;
    if (pending_.empty()) RETURN_IF_ERROR(last.status());
    const std::lock_guard lock(mutex_);
    last_ = last.value_or(last_);
  }
  if (pending_.empty()) {
    RETURN_IF_ERROR(read);
    return false;
  }
  std::vector<Applied> applied;
  if (pending_[0].entry) {
    ASSIGN_OR_RETURN(applied, Apply(catalog_, pending_, stop));
  }
  const auto done = std::span(pending_).first(std::max<size_t>(applied.size(), 1));
  const std::lock_guard lock(mutex_);
  for (size_t index = 0; index < applied.size(); ++index) {
    if (const auto own = own_writes_.find(done[index].entry_id); own != own_writes_.end())
      own->second = std::move(applied[index]);
  }
  if (const std::optional<LogEntry>& entry = done[0].entry;
      entry && entry->request_type() == v1::DeleteTreeRequest::descriptor()->full_name())
    last_drop_ = Clock::now();
  position_ = done.back().position;
  pending_.erase(pending_.begin(), pending_.begin() + std::ssize(done));
  advanced_.notify_all();
  return true;
}

// Reads the next message into `pending_`, and a group's worth of those that are known to follow it.
absl::Status Replica::ReadAhead() {
  constexpr size_t kMaxSteps = 256;
  const uint64_t last = Position().sequence() + Status().lag;
  for (size_t bytes = 0; bytes < kGroupBytes && pending_.size() < kMaxSteps;) {
    ASSIGN_OR_RETURN(std::optional<LogReader::Step> step, reader_.Next());
    if (!step) break;
    bytes += step->entry ? step->entry->ByteSizeLong() : 0;
    if (pending_.emplace_back(*std::move(step)).position.sequence() >= last) break;
  }
  return absl::OkStatus();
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
  last_awaited_ = std::max(last_awaited_, sequence);
  if (position_.sequence() < sequence) awaited_.notify_one();
  while (position_.sequence() < sequence) {
    if (IsStuck()) return Unavailable(error_);
    if (stop) RETURN_IF_ERROR(stop());
    advanced_.wait_for(lock, milliseconds(20));
  }
  return absl::OkStatus();
}

}  // namespace farpoint::cluster
