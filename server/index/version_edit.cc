#include "server/index/version_edit.h"

#include <algorithm>
#include <utility>

#include "base/errors.h"
#include "server/column/sort_integers.h"
#include "server/index/merge_policy.h"
#include "server/query/find_matches.h"
#include "server/segment/row_filter.h"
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

void SortDistinct(std::vector<Row>& rows) {
  SortIntegers(std::span(rows));
  rows.erase(std::unique(rows.begin(), rows.end()), rows.end());
}

}  // namespace

std::optional<LabeledPoint> VersionEdit::Find(Id id) const {
  std::optional<LabeledPoint> found = loose_.Find(id);
  if (!found) {
    const std::optional<PointRef> point = snapshot_.Find(id);
    if (!point) return std::nullopt;
    found = snapshot_.At(*point);
  }
  const LabeledPoint latest = labels_.Find(id).value_or(*found);
  return LabeledPoint{found->point, latest.labels, latest.row};
}

absl::StatusOr<std::vector<LabeledPoint>> VersionEdit::FindMatches(
    const Filter& filter, const StopCheck& stop,
    absl::FunctionRef<absl::Status(size_t count)> make_room) const {
  Meter meter(snapshot_.metric, stop);
  const std::vector<PointRef> stored = farpoint::FindMatches(meter, snapshot_, filter);
  RETURN_IF_ERROR(meter.status());
  const size_t most = stored.size() + loose_.size() + labels_.size();
  RETURN_IF_ERROR(make_room(most));
  std::vector<LabeledPoint> matches;
  matches.reserve(most);
  for (const PointRef point : stored) matches.push_back(snapshot_.At(point));
  for (const LabeledPoint& point : loose_.All()) {
    if (Matches(snapshot_.metric, filter, point)) matches.push_back(point);
  }
  if (labels_.size() == 0) return matches;
  std::erase_if(matches,
                [&](const LabeledPoint& each) { return labels_.Find(each.id()).has_value(); });
  for (const LabeledPoint& labels : labels_.All()) {
    if (const auto point = Find(labels.id()); point && Matches(snapshot_.metric, filter, *point))
      matches.push_back(*point);
  }
  return matches;
}

absl::StatusOr<Snapshot> VersionEdit::Searchable(Meter& meter, const TreeConfig& config) const {
  Snapshot all = snapshot_;
  if (loose_.size() == 0) return all;
  ASSIGN_OR_RETURN(all.parts.emplace_back().segment, BuildForSearch(meter, CopyLoose(config)));
  return all;
}

void VersionEdit::PrefetchIds(const Column& ids) const {
  for (Row row = 0; row < ids.size(); ++row) {
    const IdIndex::Key key(ids[row]);
    for (const Part& part : snapshot_.parts) part.segment->PrefetchId(key);
  }
}

size_t VersionEdit::Delete(const Column& ids, const VersionedRowSet* except) {
  Id lowest;
  Id highest;
  for (Row row = 0; row < ids.size(); ++row) {
    if (row == 0 || IsBefore(ids[row], lowest)) lowest = ids[row];
    if (IsBefore(highest, ids[row])) highest = ids[row];
  }
  labels_.Delete(ids);
  size_t count = loose_.Delete(ids);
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
    SortDistinct(rows);  // An id may come twice.
    count += rows.size();
    rows.size() == part.size() ? RemovePart(index) : part.Exclude(rows);
  }
  return count;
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

PointTable VersionEdit::CopyLoose(const TreeConfig& config) const {
  return TableOf(loose_.All(), config.NewTable());
}

PointTable VersionEdit::TakeLoose(const TreeConfig& config) {
  PointTable taken = CopyLoose(config);
  loose_ = {};
  return taken;
}

PointTable VersionEdit::TakeLabels(const TreeConfig& config) {
  return LabelsOf(std::exchange(labels_, {}).All(), NewIdColumn(config.id_type).width());
}

void VersionEdit::Amend(const std::shared_ptr<const PointTable>& labels) {
  std::vector<std::vector<Amendments::Amendment>> by_part(snapshot_.parts.size());
  for (Row row = 0; row < labels->ids.size(); ++row) {
    if (const std::optional<PointRef> point = snapshot_.Find(labels->ids[row]))
      by_part[point->part].push_back({point->row, row, labels});
  }
  for (size_t part = 0; part < by_part.size(); ++part) snapshot_.parts[part].Amend(by_part[part]);
}

std::shared_ptr<const Version> VersionEdit::Finish(const TreeConfig& config) && {
  snapshot_.version = record_.version();
  const TableSize size = EstimateSize(snapshot_, record_.tag_keys_size());
  const size_t joined_bytes = SegmentBytes(snapshot_.metric, size);
  const size_t join_bytes = BuildBytes(snapshot_.metric, size, config.merge_strategy);
  return std::shared_ptr<const Version>(new Version{std::move(snapshot_), std::move(numbers_),
                                                    std::move(record_), joined_bytes, join_bytes,
                                                    is_loading_});
}

}  // namespace farpoint
