#include "server/cluster/replica.h"

#include <spdlog/spdlog.h>

#include <algorithm>

#include "absl/strings/numbers.h"
#include "base/errors.h"
#include "server/index/guarded.h"
#include "storage/keys.h"

namespace farpoint::cluster {
namespace {

using std::chrono::milliseconds;

// How long a caller waits on a replica that cannot advance.
constexpr std::chrono::seconds kStuckAfter{3};
constexpr milliseconds kRetryDelay{100};
// The reader's key among the failures.
constexpr uint64_t kReading = 0;
// A change takes about this many times its size once it is parsed.
constexpr size_t kParsedGrowth = 2;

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
  const storage::Position position = AppliedPosition();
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
