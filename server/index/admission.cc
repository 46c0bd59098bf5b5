#include "server/index/admission.h"

#include <algorithm>
#include <utility>

#include "absl/container/inlined_vector.h"
#include "base/errors.h"
#include "server/segment/table_builder.h"

namespace farpoint {
namespace {

// The row of a write's column that changes a target. A column of one row changes all.
Row RowFor(const Targets& targets, size_t target, size_t column_size) {
  return column_size == 1 ? 0 : targets.rows[target];
}

size_t Beyond(std::string_view value, std::string_view before) {
  return std::max(value.size(), before.size()) - before.size();
}

// About how much a tree grows if a point's tag gets a new value. The old one is freed only if no
// other row shares it.
size_t GrowthOfTag(const LabeledPoint& point, std::string_view key, std::string_view value) {
  constexpr Row kFewValues = 64;
  const TagColumn* tag = point.labels->FindTag(key);
  if (tag == nullptr) return value.size();
  const std::string_view before = (*tag)[point.row];
  if (value == before || tag->values.size() > tag->codes.size() / 2) return Beyond(value, before);
  for (Row code = 0; code < std::min<Row>(tag->values.size(), kFewValues); ++code) {
    if (tag->values[code] == value) return 0;
  }
  return value.size();
}

// Only texts can grow.
size_t GrowthOfPoints(const Column& points, const Targets& targets) {
  if (points.empty() || points.width() != Column::kVariableWidth) return 0;
  size_t bytes = 0;
  for (size_t target = 0; target < targets.points.size(); ++target)
    bytes += Beyond(points[RowFor(targets, target, points.size())], targets.points[target].point);
  return bytes;
}

}  // namespace

absl::StatusOr<Room> Admission::OfUpsert(const PointWrite& write) const {
  const TableSize size = write.table.Size();
  const size_t bytes = SegmentBytes(version_.snapshot.metric, size);
  const size_t scratch = ScratchOfUpsert(write);
  const size_t padding = PaddingBytes(write.table, size.rows);
  absl::StatusOr<Reservation> growth = AdmitNew({bytes + padding, scratch + padding});
  absl::StatusOr<Reservation> working = growth.ok() ? memory_.Reserve(scratch) : growth.status();
  if (working.ok()) return Room{*std::move(growth), *std::move(working)};
  growth = Reservation();
  const std::optional<Targets> replaced = ReplacedBy(write);
  if (!replaced) return working.status();
  return AdmitRewrite(GrowthOfRewrite(write.table, *replaced), bytes, scratch);
}

absl::StatusOr<Room> Admission::OfChange(const PointWrite& write, const Targets& targets) const {
  if (targets.points.empty()) return Room();
  const TableSize size = SizeAfter(write, targets);
  const size_t scratch = ScratchOfChange(write, size);
  if (!write.IsDelete())
    return AdmitRewrite(GrowthOfRewrite(write.table, targets), size.bytes(), scratch);
  ASSIGN_OR_RETURN(Reservation working, memory_.ReserveForUpkeep(scratch));
  return Room{.scratch = std::move(working)};
}

// The segments are shared for now, but the next merge copies them.
absl::StatusOr<Room> Admission::OfMerge(const Version& source) const {
  const auto& keys = source.record.tag_keys();
  const size_t padding =
      PaddingBytes(std::vector<std::string_view>(keys.begin(), keys.end()),
                   source.snapshot.first_expiry() != kNever, source.snapshot.size());
  // The store gets the deleted rows too.
  RETURN_IF_ERROR(store_.CheckRoom(storage::Purpose::kNewData, source.snapshot.MemoryBytes()));
  ASSIGN_OR_RETURN(Reservation growth,
                   AdmitNew({source.joined_bytes + padding, source.join_bytes + padding}));
  return Room{std::move(growth)};
}

size_t Admission::ScratchOfUpsert(const PointWrite& write) const {
  return BuildBytes(version_.snapshot.metric, write.table.Size(), config_.merge_strategy);
}

size_t Admission::ScratchOfChange(const PointWrite& write, const Targets& targets) const {
  return ScratchOfChange(write, SizeAfter(write, targets));
}

size_t Admission::ScratchOfChange(const PointWrite& write, const TableSize& size) const {
  // Each id is hashed, and its row listed.
  constexpr size_t kBytesPerDeletedRow = sizeof(IdIndex::Key) + 4 * sizeof(Row);
  // New labels are copied for the commit, for the tree and for the store, and indexed each time.
  constexpr size_t kCopiesOfLabels = 4;
  constexpr size_t kBytesPerAmendment = 160;
  if (write.IsDelete()) return size.id_bytes + size.rows * kBytesPerDeletedRow;
  if (write.amends) return kCopiesOfLabels * size.bytes() + size.rows * kBytesPerAmendment;
  return size.bytes() + BuildBytes(version_.snapshot.metric, size, config_.merge_strategy);
}

// At least the size of the table that resolving the write makes.
TableSize Admission::SizeAfter(const PointWrite& write, const Targets& targets) const {
  const PointTable& changes = write.table;
  TableSize size = SizeOf(targets.points, config_.NewTable());
  size.label_bytes += size.rows * LabelBytesPerRow(changes.tags.size(), !changes.expiries.empty());
  for (const TagColumn& tag : changes.tags) size.label_bytes += tag.values.MemoryBytes();
  size.point_bytes = write.amends ? 0 : size.point_bytes + GrowthOfPoints(changes.points, targets);
  return size;
}

// Once the tree is compacted, each row has each column. This is what that adds: new columns for the
// old rows, and the other columns for the new rows.
size_t Admission::PaddingBytes(std::span<const std::string_view> keys, bool expires,
                               size_t new_rows) const {
  const auto& known = version_.record.tag_keys();
  const size_t shared = std::ranges::count_if(
      keys, [&](std::string_view key) { return std::ranges::find(known, key) != known.end(); });
  const bool tree_expires = version_.snapshot.first_expiry() != kNever;
  const size_t of_old_rows = LabelBytesPerRow(keys.size() - shared, expires && !tree_expires);
  const size_t of_new_rows = LabelBytesPerRow(known.size() - shared, tree_expires && !expires);
  return (of_old_rows == 0 ? 0 : of_old_rows * version_.snapshot.size()) + of_new_rows * new_rows;
}

size_t Admission::PaddingBytes(const PointTable& table, size_t new_rows) const {
  absl::InlinedVector<std::string_view, 4> keys;
  for (const TagColumn& tag : table.tags) keys.push_back(tag.key);
  return PaddingBytes(keys, !table.expiries.empty(), new_rows);
}

// Values that get shorter earn nothing.
Admission::Growth Admission::GrowthOfRewrite(const PointTable& changes,
                                             const Targets& targets) const {
  size_t label_bytes = PaddingBytes(changes, /*new_rows=*/0);
  for (const TagColumn& tag : changes.tags) {
    const size_t most = tag.values.bytes().size();
    size_t bytes = 0;
    for (size_t target = 0; target < targets.points.size() && bytes < most; ++target) {
      bytes += GrowthOfTag(targets.points[target], tag.key,
                           tag[RowFor(targets, target, tag.codes.size())]);
    }
    label_bytes += std::min(bytes, most);
  }
  const size_t point_bytes = GrowthOfPoints(changes.points, targets);
  return {label_bytes + point_bytes, label_bytes + 2 * point_bytes};
}

// Empty if the upsert adds a point.
std::optional<Targets> Admission::ReplacedBy(const PointWrite& upsert) const {
  const Column& ids = upsert.table.ids;
  if (upsert.needs_ids) return std::nullopt;
  Targets replaced;
  for (Row row = 0; row < ids.size(); ++row) {
    const std::optional<PointRef> point = version_.snapshot.Find(ids[row]);
    if (!point) return std::nullopt;
    replaced.points.push_back(version_.snapshot.At(*point));
    replaced.rows.push_back(row);
  }
  return replaced;
}

absl::StatusOr<Reservation> Admission::AdmitNew(const Growth& growth) const {
  ASSIGN_OR_RETURN(Reservation room,
                   memory_.Admit(growth.bytes, growth.join_bytes, version_.join_bytes));
  // A segment is rewritten when a third of it is deleted. Without room, deletes would free nothing.
  RETURN_IF_ERROR(store_.CheckRoom(storage::Purpose::kNewData, growth.bytes,
                                   /*kept_free=*/version_.joined_bytes / 3 * 2));
  return room;
}

absl::StatusOr<Room> Admission::AdmitRewrite(const Growth& growth, size_t bytes,
                                             size_t scratch) const {
  Room room;
  ASSIGN_OR_RETURN(room.growth,
                   memory_.AdmitRewrite(growth.bytes, growth.join_bytes, version_.join_bytes));
  RETURN_IF_ERROR(store_.CheckRoom(storage::Purpose::kRewrite, bytes));
  ASSIGN_OR_RETURN(room.scratch, memory_.ReserveForUpkeep(scratch));
  return room;
}

}  // namespace farpoint
