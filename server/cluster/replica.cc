#include "server/cluster/replica.h"

#include <spdlog/spdlog.h>

#include <algorithm>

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

Replica::Replica(const Log& log, Catalog& catalog, const Progress& progress, uint64_t messages_kept)
    : log_(log),
      catalog_(catalog),
      log_id_(progress.all.stream_id()),
      messages_kept_(messages_kept),
      reader_(log, progress.all, progress.newest),
      stored_(progress.all),
      tree_positions_(progress.trees),
      newest_applied_(progress.newest.sequence()),
      read_(progress.all),
      needed_(reader_.Needs()) {}

absl::StatusOr<std::unique_ptr<Replica>> Replica::Start(const Log& log, Catalog& catalog,
                                                        uint64_t messages_kept) {
  ASSIGN_OR_RETURN(const Progress progress, ReadProgress(catalog.store()));
  ASSIGN_OR_RETURN(const Subscription notifications,
                   log.broker().Listen(log.NotificationSubject()));
  std::unique_ptr<Replica> replica(new Replica(log, catalog, progress, messages_kept));
  const absl::Status damage = CheckTrees(catalog);
  const std::lock_guard lock(replica->mutex_);
  replica->NoteOutcome(kReading, damage);
  replica->follower_ = std::jthread(
      [self = replica.get(), notifications, damage] { self->Follow(notifications, damage); });
  return replica;
}

Replica::~Replica() {
  {
    const std::lock_guard lock(mutex_);  // From now on, nothing starts a worker.
    stop_.request_stop();
  }
  follower_ = {};
  workers_.reset();
  StorePosition().IgnoreError();  // Without it, the next start reads a little again.
}

// ---- What callers ask. ----

absl::Status Replica::CatchUp(const std::string& tree, const StopCheck& stop) {
  RETURN_IF_ERROR(CheckNotStopped());
  const absl::StatusOr<uint64_t> last = RenewLease();
  return last.ok() ? Await(tree, *last, stop) : Unavailable(last.status());
}

absl::Status Replica::CatchUpLoosely(const std::string& tree, const StopCheck& stop) {
  std::unique_lock lock(mutex_);
  const Lease lease = lease_;
  const bool is_sound = failures_.empty();
  lock.unlock();
  const bool holds = is_sound && Clock::now() < lease.ends && lease.connection &&
                     lease.connection == log_.broker().ConnectionNumber();
  return holds ? Await(tree, lease.last, stop) : CatchUp(tree, stop);
}

void Replica::AwaitBriefly() {
  std::unique_lock lock(mutex_);
  advanced_.wait_for(lock, milliseconds(250), [this, read = read_.sequence()] {
    return AppliedPosition().sequence() >= read;
  });
}

// NOLINTNEXTLINE(misc-no-recursion): only while the reader keeps ahead of a trimming.
absl::StatusOr<uint64_t> Replica::RenewLease() {
  Lease lease{Clock::now() + kLease, log_.broker().ConnectionNumber()};
  std::unique_lock lock(mutex_);
  const storage::Position needed = needed_;
  lock.unlock();
  const absl::StatusOr<LogState> state = log_.CheckFollowable(needed);
  lock.lock();
  // The log may have been trimmed behind what was read meanwhile.
  if (ReasonOf(state.status()) == kLogGap.name && needed_.sequence() != needed.sequence()) {
    lock.unlock();
    return RenewLease();
  }
  RETURN_IF_ERROR(state.status());
  lease.last = state->last;
  log_bytes_ = state->bytes;
  if (lease.ends > lease_.ends) lease_ = lease;
  return state->last;
}

absl::Status Replica::Await(const std::string& lane, uint64_t sequence, const StopCheck& stop) {
  std::unique_lock lock(mutex_);
  last_ = std::max(last_, sequence);
  last_awaited_ = std::max(last_awaited_, sequence);
  if (lane != kAllLanes) last_awaited_for_tree_ = std::max(last_awaited_for_tree_, sequence);
  if (read_.sequence() < sequence) awaited_.notify_one();
  const auto is_applied = [&] {
    if (lane == kAllLanes) return AppliedPosition().sequence() >= sequence;
    return read_.sequence() >= sequence && !backlog_.Has(lane, sequence);
  };
  while (!is_applied()) {
    if (IsStuck()) return Unavailable(WorstFailure().error);
    if (stop) RETURN_IF_ERROR(stop());
    advanced_.wait_for(lock, milliseconds(20));
  }
  return absl::OkStatus();
}

absl::StatusOr<storage::Position> Replica::StorePosition() {
  const std::lock_guard storing(storing_mutex_);
  std::unique_lock lock(mutex_);
  storage::Position position = AppliedPosition();
  lock.unlock();
  if (position.sequence() == stored_.sequence() &&
      position.unfinished_sequence() == stored_.unfinished_sequence())
    return position;
  storage::Batch batch;
  batch.PutPosition(storage::kLogPositionKey, position);
  RETURN_IF_ERROR(catalog_.store().Commit(batch));
  return stored_ = position;
}

void Replica::BackedUp(const storage::Position& position) {
  const uint64_t needed = LogState::FirstNeeded(position);
  {
    const std::lock_guard lock(mutex_);
    backed_up_ = std::max(backed_up_, needed);
  }
  if (needed <= messages_kept_ + 1) return;
  absl::Status status = log_.CheckFollowable(position).status();
  if (ReasonOf(status) == kLogGap.name) return;  // It is trimmed further already.
  if (status.ok() && !Status().stopped)
    status = log_.broker().RemoveBefore(log_.stream(), needed - messages_kept_);
  if (!status.ok()) spdlog::warn("cannot trim the log behind this backup: {}", MessageOf(status));
}

ReplicaStatus Replica::Status() const {
  const std::lock_guard lock(mutex_);
  const std::string reason = ReasonOf(WorstFailure().error);
  const bool outage = reason == kLogUnavailable.name;
  const uint64_t applied = AppliedPosition().sequence();
  return {.applied = std::max(applied, newest_applied_),
          .lag = last_ - std::min(last_, applied),
          .reaches_log = !outage && reason != kBrokerClosed.name,
          .stopped = !outage && IsStuck(),
          .has_gap = reason == kLogGap.name && !has_diverged_,
          .backed_up = backed_up_,
          .log_bytes = log_bytes_,
          .log_is_full = log_.is_full()};
}

const storage::Position& Replica::AppliedPosition() const {
  return backlog_.oldest() == nullptr ? read_ : backlog_.oldest()->before;
}

// ---- Failures. ----

void Replica::NoteOutcome(uint64_t work, const absl::Status& outcome) {
  if (outcome.ok()) {
    if (failures_.erase(work) > 0 && failures_.empty()) spdlog::info("following the log again");
    return;
  }
  const auto is_alike = [&](const auto& known) {
    return ReasonOf(known.second.error) == ReasonOf(outcome);
  };
  if (std::ranges::none_of(failures_, is_alike)) {
    spdlog::log(IsFatal(outcome) ? spdlog::level::err : spdlog::level::warn, "{}",
                MessageOf(Unavailable(outcome)));
  }
  has_diverged_ |= IsFatal(outcome) && ReasonOf(outcome) != kLogGap.name;
  failures_.try_emplace(work, Failure{.since = Clock::now()}).first->second.error = outcome;
}

// A fatal one, or else the one that has lasted longest. Its error is OK if there is none.
const Replica::Failure& Replica::WorstFailure() const {
  static const Failure kNone;
  const auto worst = std::ranges::min_element(failures_, {}, [](const auto& each) {
    return std::pair(!IsFatal(each.second.error), each.second.since);
  });
  return worst == failures_.end() ? kNone : worst->second;
}

bool Replica::IsStuck() const {
  const auto& [error, since] = WorstFailure();
  return !error.ok() && (IsFatal(error) || Clock::now() - since > kStuckAfter);
}

absl::Status Replica::CheckNotStopped() const {
  const std::lock_guard lock(mutex_);
  const absl::Status& error = WorstFailure().error;
  return IsFatal(error) ? Unavailable(error) : absl::OkStatus();
}

absl::Status Replica::CheckRunning() const {
  return stop_.stop_requested() ? absl::CancelledError() : absl::OkStatus();
}

}  // namespace farpoint::cluster
