// How a Tree takes writes. Each caller prepares its own, and then one of them commits all that
// wait.
#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "base/errors.h"
#include "server/column/yielding.h"
#include "server/index/guarded.h"
#include "server/index/merge_policy.h"
#include "server/index/tree.h"
#include "server/index/write_group.h"
#include "server/query/survey.h"
#include "storage/keys.h"

namespace farpoint {

namespace {

std::string Describe(const TreeConfig& config) {
  return fmt::format("{}, {} ids", Describe(config.space),
                     config.id_type == IdType::kUint ? "uint" : "string");
}

// Calls `step` on each write that is to be applied, and skips those that follow one that failed.
// A replica must apply all writes of its log or none, so there a transient failure is returned.
absl::Status ForEachInChain(std::span<PointWrite> writes, auto step) {
  bool failed = false;
  for (PointWrite& write : writes) {
    if (write.follows && failed) write.outcome = Skipped();
    if (write.outcome.ok()) step(write);
    failed = !write.outcome.ok();
    if (failed && write.context.replayed && IsTransient(write.outcome.status()))
      return write.outcome.status();
  }
  return absl::OkStatus();
}

// Gives the failure of a commit to its writes. Those that an earlier commit stored keep their
// reply.
void FailAll(std::span<PointWrite> writes, const absl::Status& failure) {
  for (PointWrite& write : writes) {
    if (!write.is_repeat) write.outcome = failure;
  }
}

// Fails once no write of a group is wanted any more.
absl::Status CheckAnyWanted(std::span<std::span<PointWrite>* const> group) {
  absl::Status status;
  for (const std::span<PointWrite>* chain : group) {
    for (const PointWrite& write : *chain) {
      if (status = write.context.stop ? write.context.stop() : absl::OkStatus(); status.ok())
        return status;
    }
  }
  return status;
}

int64_t FirstExpiryOf(std::span<PointWrite* const> writes) {
  int64_t first = kNever;
  for (const PointWrite* write : writes) {
    for (const int64_t expiry : write->table.expiries) first = std::min(first, expiry);
  }
  return first;
}

// How many changed ids a tree of this size remembers for its cached orders.
size_t ChangeCapacity(size_t points) { return std::min<size_t>(points / 16 + 256, 1 << 16); }

}  // namespace

absl::StatusOr<Receipt> Tree::Upsert(PointTable batch, const WriteContext& context) {
  PointWrite write{Receipt::KIND_UPSERT, std::move(batch), context};
  Write({&write, 1});
  return std::move(write.outcome);
}

absl::StatusOr<Receipt> Tree::Delete(Column ids, const WriteContext& context) {
  PointWrite write{Receipt::KIND_DELETE, {Column(), std::move(ids)}, context};
  Write({&write, 1});
  return std::move(write.outcome);
}

void Tree::Write(Writes writes, const std::function<absl::Status()>& await_earlier) {
  size_t weight = 0;
  bool has_work = false;
  std::optional<Reservation> memory_turn;
  absl::Status status = ForEachInChain(writes, [&](PointWrite& write) {
    if (absl::Status refusal = Prepare(write, memory_turn); !refusal.ok())
      write.outcome = std::move(refusal);
    if (!write.outcome.ok() || write.is_repeat) return;
    has_work = true;
    weight += write.table.points.bytes().size() + write.table.ids.bytes().size();
    for (const TagColumn& tag : write.table.tags) weight += tag.values.bytes().size();
  });
  if (status.ok() && await_earlier) status = await_earlier();
  if (status.ok() && has_work) {
    status = turns_.Submit(
        writes, weight, writes.front().context.stop, [this](std::span<Writes* const> group) {
          const absl::Status committed = Guarded([&] { return CommitGroup(group); });
          if (committed.ok()) return;
          for (const Writes* each : group) FailAll(*each, committed);
        });
  }
  if (!status.ok()) FailAll(writes, status);
}

// Does all of a write that does not depend on its turn: it admits the points, and builds many.
absl::Status Tree::Prepare(PointWrite& write, std::optional<Reservation>& memory_turn) {
  const WriteContext& context = write.context;
  RETURN_IF_ERROR(CheckRunning(context.stop));
  if (write.IsDelete()) {
    services_.store.MakeRoomToDelete();
    return MakeRoom(write, memory_turn);
  }
  PointTable& batch = write.table;
  Complete(write);
  if (!write.IsConditional()) batch.KeepLastOfEachId();
  if (write.min_separation) NoteQuery();

  // A repeated request must get its reply whatever the limits. For a write that is admitted and
  // built in its turn, it is enough to look for one then.
  const absl::Status admitted = MakeRoom(write, memory_turn);
  if (admitted.ok() && write.min_separation) {
    const Yielding yielding;
    Meter meter(metric_, context.stop);
    const std::shared_ptr<const Version> version = Current();
    ASSIGN_OR_RETURN(write.survey,
                     Survey::Take(meter, {version->snapshot, version->segment_numbers},
                                  batch.points, *write.min_separation));
    write.outcome->set_distance_evaluations(meter.evaluations());
  }
  if (admitted.ok() && (write.IsSmall() || write.IsConditional())) return absl::OkStatus();
  ASSIGN_OR_RETURN(std::optional<Receipts::Earlier> earlier,
                   NewReceipts().Find(context, write.kind));
  if (earlier) {
    Receipt& reply = earlier->reply;
    // The first attempt may be stored but not yet visible. It is, once its turn has ended.
    if (reply.version() > Current()->number())
      RETURN_IF_ERROR(InTurn(context.stop, [] { return absl::OkStatus(); }));
    if (write.kind == Receipt::KIND_UPDATE) NameUpdatedIds(batch.ids, config_.id_type, reply);
    write.is_repeat = true;
    write.outcome = std::move(reply);
    return absl::OkStatus();
  }
  RETURN_IF_ERROR(admitted);

  const Yielding yielding;
  Meter meter(metric_, context.stop);
  ASSIGN_OR_RETURN(write.segment, BuildSegment(meter, batch, config_.build_options()));
  write.room.scratch = services_.memory.Hold(write.segment->MemoryBytes());
  evaluations_ += meter.evaluations();
  write.outcome->set_distance_evaluations(meter.evaluations());
  return absl::OkStatus();
}

// Admits an upsert; other writes are admitted in their turn. A write from the log cannot be
// refused, so a large one waits for its working memory instead.
absl::Status Tree::MakeRoom(PointWrite& write, std::optional<Reservation>& memory_turn) {
  const WriteContext& context = write.context;
  if (!write.IsDelete()) RETURN_IF_ERROR(AwaitMerges(context));
  if (!context.replayed && write.kind == Receipt::KIND_UPSERT) {
    ASSIGN_OR_RETURN(write.room, AdmissionTo(*Current()).OfUpsert(write));
  } else if (context.replayed && (!write.IsSmall() || write.takes_any_id)) {
    ASSIGN_OR_RETURN(const size_t scratch, ScratchOf(write));
    write.room.scratch = services_.memory.AwaitRoom(scratch, context.stop, memory_turn);
  }
  return absl::OkStatus();
}

absl::StatusOr<size_t> Tree::ScratchOf(const PointWrite& write) const {
  const std::shared_ptr<const Version> version = Current();
  if (write.kind == Receipt::KIND_UPSERT) return AdmissionTo(*version).ScratchOfUpsert(write);
  if (!write.IsConditional()) return 0;
  const VersionEdit edit(*version);
  ASSIGN_OR_RETURN(const Targets targets, FindTargets(metric_, edit, write, services_.memory));
  return AdmissionTo(*version).ScratchOfChange(write, targets);
}

absl::Status Tree::CommitGroup(std::span<Writes* const> group) {
  RETURN_IF_ERROR(CheckRunning(nullptr));
  const std::shared_ptr<const Version> base = Current();
  VersionEdit edit(*base);
  const auto add_part = [&](Part part) {
    AddPart(edit, {services_.memory.Charge(std::move(part.segment))});
  };
  WriteGroup writes(services_.store, services_.memory, config_, *base, edit, add_part);
  writes.LookAhead(group);
  for (const Writes* chain : group)
    RETURN_IF_ERROR(ForEachInChain(*chain, [&](PointWrite& write) { writes.Apply(write); }));
  if (writes.applied().empty()) return absl::OkStatus();

  Changes changes{NewIdColumn(config_.id_type), edit.TakeLoose(config_), edit.TakeLabels(config_)};
  ASSIGN_OR_RETURN(const uint64_t evaluations,
                   AddSegmentOf(edit, changes.points, [&] { return CheckAnyWanted(group); }));
  Amend(edit, changes.labels);
  storage::Batch batch;
  writes.Finish(evaluations, batch);
  std::shared_ptr<const Version> next = std::move(edit).Finish(config_);
  std::vector<const Column*> ids;
  for (const PointWrite* write : writes.applied()) ids.push_back(&write->table.ids);
  last_write_ = Clock::now();
  if (store_.IsJournalFull() || !std::ranges::all_of(writes.applied(), &PointWrite::IsSmall)) {
    RETURN_IF_ERROR(CommitCheckpoint(*next, batch));
  } else {
    for (const PointWrite* write : writes.applied()) {
      if (!write->IsDelete()) continue;
      for (Row row = 0; row < write->table.ids.size(); ++row)
        changes.deleted_ids.Append(write->table.ids[row]);
    }
    RETURN_IF_ERROR(store_.CommitChanges(*base, *next, changes, batch));
    ahead_of_checkpoint_ = true;
  }
  changes_.Record(next->number(), ids, ChangeCapacity(next->snapshot.size()));
  Publish(std::move(next), FirstExpiryOf(writes.applied()));
  return absl::OkStatus();
}

absl::StatusOr<Receipt> Tree::MergeFrom(
    absl::FunctionRef<absl::StatusOr<std::shared_ptr<Tree>>()> find_source,
    const WriteContext& context) {
  RETURN_IF_ERROR(AwaitMerges(context));
  Receipt receipt;
  RETURN_IF_ERROR(InTurn(context.stop, [&]() -> absl::Status {
    Receipts receipts = NewReceipts();
    ASSIGN_OR_RETURN(const std::optional<Receipts::Earlier> earlier,
                     receipts.Find(context, Receipt::KIND_MERGE));
    if (earlier) {
      receipt = earlier->reply;
      return absl::OkStatus();
    }
    ASSIGN_OR_RETURN(const std::shared_ptr<const Tree> source, find_source());
    if (source->config_.space != config_.space || source->config_.id_type != config_.id_type) {
      return Error(kTreesDiffer,
                   fmt::format("the tree {} ({}) cannot take the points of {} ({})", Quote(name_),
                               Describe(config_), Quote(source->name_), Describe(source->config_)));
    }
    const std::shared_ptr<const Version> taken = source->Current();
    ASSIGN_OR_RETURN(const Reservation room, context.replayed ? Reservation() : AdmitMerge(*taken));

    const std::shared_ptr<const Version> base = Current();
    VersionEdit edit(*base);
    const auto add_part = [&](Part part) { AddPart(edit, std::move(part)); };
    WriteGroup group(services_.store, services_.memory, config_, *base, edit, add_part);
    ASSIGN_OR_RETURN(receipt, group.Merge(*taken, [&] { return CheckRunning(context.stop); }));
    storage::Batch batch;
    receipts.Add(context, receipt);
    receipts.Finish(batch);
    std::shared_ptr<const Version> next = std::move(edit).Finish(config_);
    last_write_ = Clock::now();
    RETURN_IF_ERROR(CommitCheckpoint(*next, batch));
    changes_.Reset(next->number());
    Publish(std::move(next), taken->snapshot.first_expiry());
    return absl::OkStatus();
  }));
  return receipt;
}

bool Tree::HasReceipt(const WriteContext& context, Receipt::Kind kind) const {
  const auto earlier = NewReceipts().Find(context, kind);
  return earlier.ok() ? earlier->has_value() : absl::IsInvalidArgument(earlier.status());
}

// Fills in what a write's size depends on.
void Tree::Complete(PointWrite& write) const {
  PointTable& batch = write.table;
  write.needs_ids = write.kind == Receipt::KIND_UPSERT && batch.ids.size() < batch.size();
  if (write.needs_ids) batch.ids = FreshIds(0, batch.size());
  write.amends =
      write.kind == Receipt::KIND_UPDATE && batch.points.empty() && AmendsLabels(metric_);
}

absl::StatusOr<Reservation> Tree::Admit(PointWrite& write) const {
  if (write.IsDelete()) return Reservation();
  Complete(write);
  const std::shared_ptr<const Version> version = Current();
  Room room;
  if (write.kind == Receipt::KIND_UPSERT) {
    ASSIGN_OR_RETURN(room, AdmissionTo(*version).OfUpsert(write));
  } else {
    const VersionEdit edit(*version);
    ASSIGN_OR_RETURN(const Targets targets, FindTargets(metric_, edit, write, services_.memory));
    ASSIGN_OR_RETURN(room, AdmissionTo(*version).OfChange(write, targets));
  }
  return std::move(room.growth);
}

absl::StatusOr<Reservation> Tree::AdmitMerge(const Version& source) const {
  ASSIGN_OR_RETURN(Room room, AdmissionTo(*Current()).OfMerge(source));
  return std::move(room.growth);
}

// Whether the tree has too many segments, or too many deleted rows for a server that is full.
bool Tree::IsFarBehind() const {
  const std::shared_ptr<const Version> version = Current();
  return version->snapshot.parts.size() >= kMaxSegments ||
         (services_.memory.IsOverfull() && IsMostlyWorn(version->snapshot));
}

absl::Status Tree::AwaitMerges(const WriteContext& context) {
  constexpr std::chrono::milliseconds kPatience{100};
  if (!IsFarBehind()) return absl::OkStatus();
  const Clock::time_point start = Clock::now();
  for (std::unique_lock lock(merge_mutex_); IsFarBehind();) {
    RETURN_IF_ERROR(CheckRunning(context.stop));
    // Let a replayed write through: a replica cannot refuse it, and the deletes that would make
    // room come later in its log.
    if (!last_merge_.ok() && context.replayed) break;
    merge_ended_.wait_for(lock, kPollInterval);
    if (!claimed_.empty() || Clock::now() < start + kPatience) continue;
    // The compactor's threads may all be busy with other trees.
    lock.unlock();
    const bool has_merged = services_.has_compactor && MergeOnce(context.stop).value_or(false);
    lock.lock();
    if (!has_merged && !last_merge_.ok() && !context.replayed)
      return Annotate(last_merge_, "the tree takes no more points until it can merge");
  }
  return absl::OkStatus();
}

Admission Tree::AdmissionTo(const Version& version) const {
  return {services_.store, services_.memory, config_, version};
}

Receipts Tree::NewReceipts() const {
  return {services_.store, storage::TreeReceiptPrefix(Current()->record.uid())};
}

}  // namespace farpoint
