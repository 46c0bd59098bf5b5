#include "server/index/tree.h"

#include <fmt/core.h>

#include <algorithm>
#include <limits>
#include <utility>

#include "absl/container/flat_hash_set.h"
#include "base/errors.h"
#include "server/index/merge_policy.h"
#include "server/index/segment_codec.h"
#include "server/index/yielding.h"
#include "storage/keys.h"

namespace farpoint {
namespace {

// Rows are 32 bits wide, and a merge also counts the deleted ones.
constexpr size_t kMaxPoints = size_t{1} << 31;

// Drops the rows whose id comes again later.
void KeepLastOfEachId(PointTable& batch) {
  Row ascending = 1;
  while (ascending < batch.size() && batch.ids[ascending - 1] < batch.ids[ascending]) ++ascending;
  if (ascending >= batch.size()) return;
  absl::flat_hash_set<Id> seen(batch.size());
  std::vector<Row> kept;
  for (Row row = batch.size(); row-- > 0;) {
    if (seen.insert(batch.ids[row]).second) kept.push_back(row);
  }
  if (kept.size() < batch.size()) batch = batch.Gather(kept);
}

absl::Status AddTagKey(const std::string& key, storage::TreeRecord& record) {
  if (std::ranges::count(record.tag_keys(), key) > 0) return absl::OkStatus();
  record.add_tag_keys(key);
  if (record.tag_keys_size() <= static_cast<int>(kMaxTagKeys)) return absl::OkStatus();
  return Error(kLimitExceeded,
               fmt::format("the tag {} would be one more than the {} keys that a tree takes",
                           Quote(key), kMaxTagKeys),
               {{"field", "tags"}, {"limit", "tag-keys"}});
}

Receipt NewReceipt(Receipt::Kind kind) {
  Receipt receipt;
  receipt.set_kind(kind);
  return receipt;
}

std::string Describe(const TreeConfig& config) {
  return fmt::format("{}, {} ids", Describe(config.space),
                     config.id_type == IdType::kUint ? "uint" : "string");
}

}  // namespace

absl::Status TreeNotFound(std::string_view name) {
  return Error(kTreeNotFound, fmt::format("there is no tree named {}", Quote(name)),
               {{"tree", std::string(name)}});
}

Tree::Tree(const TreeServices& services, std::string name, const TreeConfig& config)
    : services_(services), name_(std::move(name)), config_(config), metric_(config.space) {}

absl::StatusOr<std::shared_ptr<Tree>> Tree::Load(const TreeServices& services, std::string name,
                                                 const storage::TreeRecord& record,
                                                 const StopCheck& stop) {
  ASSIGN_OR_RETURN(const TreeConfig config, Decode(record.config()));
  std::shared_ptr<Tree> tree(new Tree(services, std::move(name), config));
  Snapshot snapshot{tree->metric_, {}};
  for (const storage::SegmentRecord& segment : record.segments()) {
    const auto read = [&](const storage::ColumnRecord& column) -> absl::StatusOr<std::string> {
      RETURN_IF_ERROR(tree->CheckRunning(stop));
      return services.store.ReadColumn(record.uid(), segment, column);
    };
    ASSIGN_OR_RETURN(const std::vector<Row> deleted,
                     services.store.ReadDeletions(record.uid(), segment));
    ASSIGN_OR_RETURN(Part part, DecodeSegment(config, segment, read, deleted));
    snapshot.parts.push_back(
        {services.memory.Charge(std::move(part.segment)), std::move(part.excluded)});
    tree->next_segment_ = std::max<uint64_t>(tree->next_segment_, segment.number() + 1);
  }
  tree->current_.reset(new Version{std::move(snapshot), record});
  return tree;
}

std::shared_ptr<const Version> Tree::Current() const {
  const std::lock_guard lock(current_mutex_);
  return current_;
}

absl::StatusOr<Receipt> Tree::Upsert(PointTable batch, const WriteContext& context) {
  ASSIGN_OR_RETURN(std::optional<Receipt> earlier, FindEarlier(context, Receipt::KIND_UPSERT));
  if (earlier) return *std::move(earlier);
  RETURN_IF_ERROR(AwaitMerges(context));
  MemoryBudget::Reservation room;
  MemoryBudget::Reservation reservation;
  if (!context.replayed) {
    const size_t build_bytes = BuildBytes(metric_, batch, config_.merge_strategy);
    ASSIGN_OR_RETURN(room, Admit(SegmentBytes(metric_, batch), build_bytes));
    ASSIGN_OR_RETURN(reservation, services_.memory.Reserve(build_bytes));
  }

  // Build outside the lock, unless the batch needs fresh ids, which depend on the order of writes.
  Receipt receipt = NewReceipt(Receipt::KIND_UPSERT);
  WriteLock lock;
  if (batch.ids.size() < batch.size()) {
    ASSIGN_OR_RETURN(lock, LockForWrite(context.stop));
    RETURN_IF_ERROR(AssignIds(batch, receipt));
  }
  KeepLastOfEachId(batch);
  Meter meter(metric_, Yielding(context.stop));
  std::shared_ptr<const Segment> segment;
  if (batch.size() > 0) {
    ASSIGN_OR_RETURN(segment, BuildSegment(meter, batch, config_.build_options()));
    evaluations_ += meter.evaluations();
  }
  if (!lock) {
    ASSIGN_OR_RETURN(lock, LockForWrite(context.stop));
  }
  ASSIGN_OR_RETURN(earlier, FindEarlier(context, Receipt::KIND_UPSERT));
  if (earlier) return *std::move(earlier);

  VersionEdit edit(*Current());
  for (const TagColumn& tag : batch.tags) RETURN_IF_ERROR(AddTagKey(tag.key, edit.record()));
  receipt.set_upserted_count(batch.size());
  receipt.set_removed_count(edit.Delete(batch.ids));
  receipt.set_distance_evaluations(meter.evaluations());
  if (segment) AddSegment(edit, {services_.memory.Charge(std::move(segment)), nullptr});
  return CommitWrite(edit, std::move(receipt), context);
}

absl::StatusOr<Receipt> Tree::Delete(const Column& ids, const WriteContext& context) {
  ASSIGN_OR_RETURN(const WriteLock lock, LockForWrite(context.stop));
  ASSIGN_OR_RETURN(std::optional<Receipt> earlier, FindEarlier(context, Receipt::KIND_DELETE));
  if (earlier) return *std::move(earlier);
  VersionEdit edit(*Current());
  Receipt receipt = NewReceipt(Receipt::KIND_DELETE);
  receipt.set_removed_count(edit.Delete(ids));
  return CommitWrite(edit, std::move(receipt), context);
}

absl::StatusOr<Receipt> Tree::MergeFrom(
    absl::FunctionRef<absl::StatusOr<std::shared_ptr<Tree>>()> find_source,
    const WriteContext& context) {
  RETURN_IF_ERROR(AwaitMerges(context));
  ASSIGN_OR_RETURN(const WriteLock lock, LockForWrite(context.stop));
  ASSIGN_OR_RETURN(std::optional<Receipt> earlier, FindEarlier(context, Receipt::KIND_MERGE));
  if (earlier) return *std::move(earlier);
  ASSIGN_OR_RETURN(const std::shared_ptr<const Tree> source, find_source());
  if (source->config_.space != config_.space || source->config_.id_type != config_.id_type) {
    return Error(kTreesDiffer,
                 fmt::format("the tree {} ({}) cannot take the points of {} ({})", Quote(name_),
                             Describe(config_), Quote(source->name_), Describe(source->config_)));
  }
  const std::shared_ptr<const Version> taken = source->Current();
  // The segments are shared for now, but the next merge copies them.
  MemoryBudget::Reservation room;
  if (!context.replayed) {
    ASSIGN_OR_RETURN(room, Admit(taken->snapshot));
  }

  VersionEdit edit(*Current());
  Receipt receipt = NewReceipt(Receipt::KIND_MERGE);
  for (const std::string& key : taken->record.tag_keys())
    RETURN_IF_ERROR(AddTagKey(key, edit.record()));
  receipt.set_source_version(taken->number());
  receipt.set_upserted_count(taken->snapshot.size());
  for (const Part& part : taken->snapshot.parts) {
    RETURN_IF_ERROR(CheckRunning(context.stop));
    receipt.set_removed_count(receipt.removed_count() +
                              edit.Delete(part.segment->ids(), part.excluded.get()));
  }
  for (const Part& part : taken->snapshot.parts) AddSegment(edit, part);
  // Take the largest id from the source's record. Its segments would give an answer that depends
  // on whether merges have dropped its deleted rows yet.
  if (taken->record.has_largest_id()) {
    edit.record().set_largest_id(std::max(edit.record().largest_id(), taken->record.largest_id()));
  }
  return CommitWrite(edit, std::move(receipt), context);
}

absl::Status Tree::Drop(const storage::Batch& removal, const StopCheck& stop) {
  ASSIGN_OR_RETURN(const WriteLock lock, LockForWrite(stop));
  RETURN_IF_ERROR(services_.store.Commit(removal));
  dropped_ = true;
  const std::shared_ptr<const Version> last = Current();
  for (const storage::SegmentRecord& segment : last->record.segments()) {
    services_.store.DeleteSegment(last->record.uid(), segment);
  }
  return absl::OkStatus();
}

bool Tree::HasReceipt(const WriteContext& context) {
  const absl::StatusOr<std::optional<Receipt>> earlier = FindEarlier(context, Receipt::KIND_UPSERT);
  return !earlier.ok() || earlier->has_value();
}

absl::StatusOr<MemoryBudget::Reservation> Tree::Admit(const PointTable& batch) const {
  return Admit(SegmentBytes(metric_, batch), BuildBytes(metric_, batch, config_.merge_strategy));
}

absl::StatusOr<MemoryBudget::Reservation> Tree::Admit(const Snapshot& taken) const {
  return Admit(taken.MemoryBytes(), JoinBytes(taken, config_.merge_strategy));
}

absl::StatusOr<MemoryBudget::Reservation> Tree::Admit(size_t bytes, size_t join_bytes) const {
  return services_.memory.Admit(bytes, join_bytes,
                                JoinBytes(Current()->snapshot, config_.merge_strategy));
}

absl::Status Tree::CheckRunning(const StopCheck& stop) const {
  if (dropped_) return TreeNotFound(name_);
  return stop ? stop() : absl::OkStatus();
}

absl::StatusOr<Tree::WriteLock> Tree::LockForWrite(const StopCheck& stop) {
  WriteLock lock(write_mutex_, std::defer_lock);
  while (!lock.try_lock_until(std::chrono::system_clock::now() + kPollInterval))
    RETURN_IF_ERROR(CheckRunning(stop));
  RETURN_IF_ERROR(CheckRunning(stop));
  return lock;
}

absl::Status Tree::AwaitMerges(const WriteContext& context) {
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

absl::Status Tree::AssignIds(PointTable& batch, Receipt& receipt) const {
  const std::shared_ptr<const Version> version = Current();
  const storage::TreeRecord& record = version->record;
  if (record.largest_id() > std::numeric_limits<uint64_t>::max() - batch.size()) {
    return Error(kIdsExhausted, fmt::format("the tree has held the id {}, which leaves no room for "
                                            "{} fresh ones; give the points ids",
                                            record.largest_id(), batch.size()));
  }
  receipt.set_first_assigned_id(record.has_largest_id() ? record.largest_id() + 1 : 0);
  for (Row row = 0; row < batch.size(); ++row)
    AppendUintId(receipt.first_assigned_id() + row, batch.ids);
  return absl::OkStatus();
}

void Tree::AddSegment(VersionEdit& edit, Part part) {
  storage::TreeRecord& record = edit.record();
  if (config_.id_type == IdType::kUint) {
    record.set_largest_id(std::max(record.largest_id(), UintOf(part.segment->largest_id())));
  }
  storage::SegmentRecord stored =
      EncodeSegment(metric_, *part.segment, record.uid(), next_segment_++, edit.batch());
  edit.Add(std::move(part), std::move(stored));
}

absl::StatusOr<Receipt> Tree::CommitWrite(VersionEdit& edit, Receipt receipt,
                                          const WriteContext& context) {
  if (edit.snapshot().size() > kMaxPoints) {
    return Error(kAtCapacity, fmt::format("a tree holds at most {} points", kMaxPoints),
                 {{"limit", "points"}});
  }
  edit.record().set_version(edit.record().version() + 1);
  receipt.set_version(edit.record().version());
  receipt.set_point_count(edit.snapshot().size());
  context.Stamp(edit.batch(), storage::TreeReceiptKey(edit.record().uid(), context.request_id),
                receipt);
  last_write_ = Clock::now();
  RETURN_IF_ERROR(Commit(edit));
  return receipt;
}

// Needs write_mutex_.
absl::Status Tree::Commit(VersionEdit& edit) {
  edit.batch().PutTree(name_, edit.record());
  RETURN_IF_ERROR(services_.store.Commit(edit.batch()));
  std::shared_ptr<const Version> version = edit.Finish();
  {
    const std::lock_guard lock(current_mutex_);
    current_.swap(version);  // So the old version is freed outside the lock.
  }
  for (const storage::SegmentRecord& segment : edit.removed())
    services_.store.DeleteSegment(edit.record().uid(), segment);
  services_.on_change(shared_from_this());
  return absl::OkStatus();
}

}  // namespace farpoint
