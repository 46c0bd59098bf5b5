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
#include "server/query/find_matches.h"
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

size_t LabelBytesPerRow(const Snapshot& snapshot) {
  size_t bytes = 0;
  for (const Part& part : snapshot.parts)
    bytes += part.segment->table().MemoryBytes() - part.segment->points().MemoryBytes();
  return bytes / std::max<size_t>(snapshot.row_count(), 1);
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
  absl::Status status = ForEachInChain(writes, [&](PointWrite& write) {
    if (absl::Status refusal = Prepare(write); !refusal.ok()) write.outcome = std::move(refusal);
    if (!write.outcome.ok() || write.is_repeat) return;
    has_work = true;
    weight += write.table.points.bytes().size() + write.table.ids.bytes().size();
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
absl::Status Tree::Prepare(PointWrite& write) {
  const WriteContext& context = write.context;
  RETURN_IF_ERROR(CheckRunning(context.stop));
  if (write.IsDelete()) return absl::OkStatus();
  PointTable& batch = write.table;
  write.needs_ids = write.kind == Receipt::KIND_UPSERT && batch.ids.size() < batch.size();
  if (write.needs_ids) batch.ids = FreshIds(0, batch.size());
  if (!write.IsConditional()) batch.KeepLastOfEachId();
  if (write.min_separation) NoteQuery();
  write.amends = Amends(write);

  const auto admit = [&]() -> absl::Status {
    RETURN_IF_ERROR(AwaitMerges(context));
    if (context.replayed) return absl::OkStatus();
    const Footprint footprint = FootprintOf(write);
    ASSIGN_OR_RETURN(write.room, Admit(footprint));
    ASSIGN_OR_RETURN(write.scratch, services_.memory.Reserve(footprint.build_bytes));
    return absl::OkStatus();
  };
  // A repeated request must get its reply whatever the limits. For a write that is admitted and
  // built in its turn, it is enough to look for one then.
  const absl::Status admitted = admit();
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
  ASSIGN_OR_RETURN(std::optional<Receipt> earlier, FindEarlier(context, write.kind));
  if (earlier) {
    // The first attempt may be stored but not yet visible. It is, once its turn has ended.
    if (earlier->version() > Current()->number())
      RETURN_IF_ERROR(InTurn(context.stop, [] { return absl::OkStatus(); }));
    write.is_repeat = true;
    write.outcome = *std::move(earlier);
    return absl::OkStatus();
  }
  RETURN_IF_ERROR(admitted);

  const Yielding yielding;
  Meter meter(metric_, context.stop);
  ASSIGN_OR_RETURN(write.segment, BuildSegment(meter, batch, config_.build_options()));
  write.scratch = {};
  evaluations_ += meter.evaluations();
  write.outcome->set_distance_evaluations(meter.evaluations());
  return absl::OkStatus();
}

absl::Status Tree::CommitGroup(std::span<Writes* const> group) {
  RETURN_IF_ERROR(CheckRunning(nullptr));
  const std::shared_ptr<const Version> base = Current();
  VersionEdit edit(*base);
  const auto add_part = [&](Part part) {
    AddPart(edit, {services_.memory.Charge(std::move(part.segment))});
  };
  WriteGroup writes(services_.store, config_, edit, add_part);
  writes.LookAhead(group);
  for (const Writes* chain : group)
    RETURN_IF_ERROR(ForEachInChain(*chain, [&](PointWrite& write) { writes.Apply(write); }));
  if (writes.applied().empty()) return absl::OkStatus();

  Changes changes{NewIdColumn(config_.id_type), edit.TakeLoose(config_), edit.TakeLabels(config_)};
  ASSIGN_OR_RETURN(const uint64_t evaluations, AddSegmentOf(edit, changes.points, nullptr));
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
  Publish(std::move(next));
  return absl::OkStatus();
}

absl::StatusOr<Receipt> Tree::MergeFrom(
    absl::FunctionRef<absl::StatusOr<std::shared_ptr<Tree>>()> find_source,
    const WriteContext& context) {
  RETURN_IF_ERROR(AwaitMerges(context));
  std::optional<Receipt> receipt;
  RETURN_IF_ERROR(InTurn(context.stop, [&]() -> absl::Status {
    ASSIGN_OR_RETURN(receipt, FindEarlier(context, Receipt::KIND_MERGE));
    if (receipt) return absl::OkStatus();
    ASSIGN_OR_RETURN(const std::shared_ptr<const Tree> source, find_source());
    if (source->config_.space != config_.space || source->config_.id_type != config_.id_type) {
      return Error(kTreesDiffer,
                   fmt::format("the tree {} ({}) cannot take the points of {} ({})", Quote(name_),
                               Describe(config_), Quote(source->name_), Describe(source->config_)));
    }
    const std::shared_ptr<const Version> taken = source->Current();
    // The segments are shared for now, but the next merge copies them.
    Reservation room;
    if (!context.replayed) {
      ASSIGN_OR_RETURN(room, Admit(taken->snapshot));
    }

    VersionEdit edit(*Current());
    const auto add_part = [&](Part part) { AddPart(edit, std::move(part)); };
    ASSIGN_OR_RETURN(receipt,
                     WriteGroup(services_.store, config_, edit, add_part).Merge(*taken, [&] {
                       return CheckRunning(context.stop);
                     }));
    storage::Batch batch;
    context.Stamp(batch, storage::TreeReceiptKey(edit.record().uid(), context.request_id),
                  *receipt);
    std::shared_ptr<const Version> next = std::move(edit).Finish(config_);
    last_write_ = Clock::now();
    RETURN_IF_ERROR(CommitCheckpoint(*next, batch));
    changes_.Reset(next->number());
    Publish(std::move(next));
    return absl::OkStatus();
  }));
  return std::move(receipt).value_or(Receipt());
}

bool Tree::HasReceipt(const WriteContext& context) {
  const absl::StatusOr<std::optional<Receipt>> earlier = FindEarlier(context, Receipt::KIND_UPSERT);
  return !earlier.ok() || earlier->has_value();
}

bool Tree::Amends(const PointWrite& write) const {
  return write.kind == Receipt::KIND_UPDATE && write.table.points.empty() && AmendsLabels(metric_);
}

// An update's points are taken to be of the tree's average size. Its filter is tried here as well
// as in its turn, because a replica must refuse a write before that is in the log.
Tree::Footprint Tree::FootprintOf(const PointWrite& write) const {
  const PointTable& table = write.table;
  if (write.kind == Receipt::KIND_UPSERT)
    return {SegmentBytes(metric_, table), BuildBytes(metric_, table, config_.merge_strategy)};
  const std::shared_ptr<const Version> version = Current();
  const Snapshot& snapshot = version->snapshot;
  const size_t count = write.takes_any_id ? FindMatches(snapshot, write.filter).size()
                                          : std::min<size_t>(table.ids.size(), snapshot.size());
  const size_t rows = std::max<size_t>(snapshot.row_count(), 1);
  const size_t given = table.MemoryBytes();
  if (Amends(write)) {
    const size_t bytes = given + count * (sizeof(LabeledPoint) + sizeof(Amendments::Amendment) +
                                          LabelBytesPerRow(snapshot));
    return {bytes, bytes};
  }
  return {given + count * (snapshot.MemoryBytes() / rows),
          given + count * (version->join_bytes / rows)};
}

absl::StatusOr<Reservation> Tree::Admit(const PointWrite& write) const {
  return write.IsDelete() ? Reservation() : Admit(FootprintOf(write));
}

absl::StatusOr<Reservation> Tree::Admit(const Snapshot& taken) const {
  return Admit(Footprint{taken.MemoryBytes(), JoinBytes(taken, config_.merge_strategy)});
}

absl::StatusOr<Reservation> Tree::Admit(const Footprint& footprint) const {
  return services_.memory.Admit(footprint.bytes, footprint.build_bytes, Current()->join_bytes);
}

absl::Status Tree::AwaitMerges(const WriteContext& context) {
  if (Current()->snapshot.parts.size() < kMaxSegments) return absl::OkStatus();
  std::unique_lock lock(merge_mutex_);
  while (Current()->snapshot.parts.size() >= kMaxSegments) {
    RETURN_IF_ERROR(CheckRunning(context.stop));
    // Let a replayed write through: a replica cannot refuse it, and the deletes that would make
    // room come later in its log.
    if (!last_merge_.ok() && context.replayed) break;
    if (!last_merge_.ok())
      return Annotate(last_merge_, "the tree takes no more points until it can merge");
    merge_ended_.wait_for(lock, kPollInterval);
  }
  return absl::OkStatus();
}

absl::StatusOr<std::optional<Receipt>> Tree::FindEarlier(const WriteContext& context,
                                                         Receipt::Kind kind) {
  return context.FindEarlier(
      services_.store, storage::TreeReceiptKey(Current()->record.uid(), context.request_id), kind);
}

}  // namespace farpoint
