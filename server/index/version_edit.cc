#include "server/index/version_edit.h"

#include <algorithm>
#include <utility>

#include "base/errors.h"
#include "server/index/merge_policy.h"
#include "server/segment/table_builder.h"

namespace farpoint {

namespace {

std::vector<IdIndex::Key> KeysOf(const Column& ids, const VersionedRowSet* except) {
  std::vector<IdIndex::Key> keys;
  keys.reserve(ids.size());
  for (Row row = 0; row < ids.size(); ++row) {
    if (except == nullptr || !except->Contains(row)) keys.emplace_back(ids[row]);
  }
  return keys;
}

}  // namespace

std::optional<VersionEdit::Found> VersionEdit::Find(Id id) const {
  if (const auto loose = loose_ids_.find(id); loose != loose_ids_.end())
    return Found{loose_[loose->second.part].table, loose->second.row};
  const std::optional<PointRef> point = snapshot_.Find(id);
  return point ? std::optional(Found{&snapshot_.TableOf(*point), point->row}) : std::nullopt;
}

absl::StatusOr<Snapshot> VersionEdit::Searchable(Meter& meter, const TreeConfig& config) const {
  Snapshot all = snapshot_;
  if (loose_ids_.empty()) return all;
  ASSIGN_OR_RETURN(all.parts.emplace_back().segment, BuildForSearch(meter, CopyLoose(config)));
  return all;
}

size_t VersionEdit::Delete(const Column& ids, const VersionedRowSet* except) {
  Id lowest;
  Id highest;
  for (Row row = 0; row < ids.size(); ++row) {
    if (row == 0 || ids[row] < lowest) lowest = ids[row];
    highest = std::max(highest, ids[row]);
  }
  size_t count = DeleteLoose(ids);
  std::vector<IdIndex::Key> keys;
  std::vector<Row> rows;
  for (size_t index = snapshot_.parts.size(); index-- > 0 && count < ids.size();) {
    Part& part = snapshot_.parts[index];
    const Segment& segment = *part.segment;
    // A bulk load brings ids that no segment's range holds.
    if (ids.size() > 1 && (lowest > segment.largest_id() || highest < segment.smallest_id()))
      continue;
    if (keys.empty()) keys = KeysOf(ids, except);
    rows.clear();
    segment.FindAll(keys, rows);
    if (rows.empty()) continue;
    std::erase_if(rows, [&](Row row) { return !part.Has(row); });
    std::ranges::sort(rows);  // An id may come twice.
    rows.erase(std::unique(rows.begin(), rows.end()), rows.end());
    count += rows.size();
    rows.size() == part.size() ? RemovePart(index) : part.Exclude(rows);
  }
  return count;
}

size_t VersionEdit::DeleteLoose(const Column& ids) {
  const size_t before = loose_ids_.size();
  for (Row row = 0; row < ids.size() && !loose_ids_.empty(); ++row) {
    if (const auto found = loose_ids_.extract(ids[row]))
      loose_[found.mapped().part].deleted[found.mapped().row] = true;
  }
  return before - loose_ids_.size();
}

void VersionEdit::Add(Part part, uint64_t number) {
  if (part.size() == 0) return;
  snapshot_.parts.push_back(std::move(part));
  numbers_.push_back(number);
}

void VersionEdit::Remove(uint64_t number) {
  if (const auto found = std::ranges::find(numbers_, number); found != numbers_.end())
    RemovePart(found - numbers_.begin());
}

std::optional<Part> VersionEdit::TakeTail(size_t new_points) {
  const auto smallest = std::ranges::min_element(snapshot_.parts, {}, &Part::size);
  if (smallest == snapshot_.parts.end() || !IsTail(*smallest, new_points)) return std::nullopt;
  Part tail = *smallest;
  RemovePart(smallest - snapshot_.parts.begin());
  return tail;
}

void VersionEdit::RemovePart(size_t part) {
  snapshot_.parts.erase(snapshot_.parts.begin() + static_cast<ptrdiff_t>(part));
  numbers_.erase(numbers_.begin() + static_cast<ptrdiff_t>(part));
}

void VersionEdit::AddLoose(const PointTable& table) {
  for (Row row = 0; row < table.size(); ++row)
    loose_ids_[table.ids[row]] = {static_cast<uint32_t>(loose_.size()), row};
  loose_.push_back({&table, std::vector<bool>(table.size())});
}

PointTable VersionEdit::CopyLoose(const TreeConfig& config) const {
  TableBuilder builder(config.NewTable(), loose_ids_.size());
  std::vector<Row> rows;
  for (const auto& [table, deleted] : loose_) {
    rows.clear();
    for (Row row = 0; row < table->size(); ++row) {
      if (!deleted[row]) rows.push_back(row);
    }
    if (!rows.empty()) builder.Append(*table, rows);
  }
  return std::move(builder).Finish();
}

PointTable VersionEdit::TakeLoose(const TreeConfig& config) {
  PointTable taken = CopyLoose(config);
  loose_.clear();
  loose_ids_.clear();
  return taken;
}

std::shared_ptr<const Version> VersionEdit::Finish(const TreeConfig& config) && {
  snapshot_.version = record_.version();
  const size_t join_bytes = JoinBytes(snapshot_, config.merge_strategy);
  return std::shared_ptr<const Version>(new Version{std::move(snapshot_), std::move(numbers_),
                                                    std::move(record_), join_bytes, is_loading_});
}

}  // namespace farpoint
