#include "server/index/conditional_write.h"

#include <algorithm>
#include <vector>

#include "absl/container/flat_hash_set.h"
#include "base/errors.h"
#include "server/query/thin.h"
#include "server/segment/row_filter.h"
#include "server/segment/table_builder.h"

namespace farpoint {

namespace {

// The points that a write takes.
struct Targets {
  std::vector<LabeledPoint> points;
  std::vector<Row> rows;  // For each, the row of the write that names it, or 0.
};

Targets MatchesAmong(const Column& ids, const Filter& filter, const Metric& metric,
                     const VersionEdit& edit) {
  Targets targets;
  absl::flat_hash_set<Id> seen;
  for (Row row = ids.size(); row-- > 0;) {
    if (ids.size() > 1 && !seen.insert(ids[row]).second) continue;
    const std::optional<LabeledPoint> found = edit.Find(ids[row]);
    if (!found || !Matches(metric, filter, *found)) continue;
    targets.points.push_back(*found);
    targets.rows.push_back(row);
  }
  std::ranges::reverse(targets.points);
  std::ranges::reverse(targets.rows);
  return targets;
}

Targets AllMatches(const Filter& filter, const VersionEdit& edit) {
  Targets targets{edit.FindMatches(filter)};
  targets.rows.resize(targets.points.size());
  return targets;
}

Column IdsOf(const Targets& targets, IdType type) {
  Column ids = NewIdColumn(type);
  for (const LabeledPoint& point : targets.points) ids.Append(point.id());
  return ids;
}

PointTable CopyOf(const Targets& targets, const TreeConfig& config) {
  TableBuilder builder(config.NewTable(), targets.points.size());
  builder.Append(targets.points);
  return std::move(builder).Finish();
}

// Overwrites the columns of `table` that `changes` has, with these of its rows.
void Overwrite(const PointTable& changes, const std::vector<Row>& rows, PointTable& table) {
  const std::vector<Row> first_rows(rows.size());
  const auto rows_for = [&](size_t size) { return std::span(size == 1 ? first_rows : rows); };
  if (!changes.points.empty()) table.points = changes.points.Gather(rows_for(changes.size()));
  for (const TagColumn& tag : changes.tags) {
    std::erase_if(table.tags, [&](const TagColumn& old) { return old.key == tag.key; });
    table.tags.push_back(tag.Gather(rows_for(tag.codes.size())));
  }
  if (changes.expiries.empty()) return;
  table.expiries.clear();
  for (const Row row : rows_for(changes.expiries.size()))
    table.expiries.push_back(changes.expiries[row]);
}

void NoteIds(const Column& ids, IdType type, Receipt& receipt) {
  for (Row row = 0; row < ids.size(); ++row) {
    type == IdType::kUint ? receipt.add_uint_ids(UintOf(ids[row]))
                          : receipt.add_string_ids(std::string(ids[row]));
  }
}

}  // namespace

absl::Status Resolve(Meter& meter, const TreeConfig& config, const VersionEdit& edit,
                     PointWrite& write, Receipt& receipt) {
  PointTable& table = write.table;
  if (write.survey) {
    ASSIGN_OR_RETURN(const Snapshot live, edit.Searchable(meter, config));
    const Column no_ids;
    ASSIGN_OR_RETURN(const std::vector<Row> kept,
                     Thin(meter, {live, edit.segment_numbers()}, *write.survey, table.points,
                          write.needs_ids ? no_ids : table.ids));
    write.survey.reset();
    receipt.mutable_kept_rows()->Add(kept.begin(), kept.end());
    table = table.Gather(kept);
    table.KeepLastOfEachId();
    return absl::OkStatus();
  }
  const Targets targets = write.takes_any_id
                              ? AllMatches(write.filter, edit)
                              : MatchesAmong(table.ids, write.filter, meter.metric(), edit);
  if (write.IsDelete()) {
    table.ids = IdsOf(targets, config.id_type);
    return absl::OkStatus();
  }
  PointTable updated =
      write.amends ? TableBuilder::LabelsOf(targets.points, NewIdColumn(config.id_type).width())
                   : CopyOf(targets, config);
  if (!updated.ids.empty()) Overwrite(table, targets.rows, updated);
  table = std::move(updated);
  if (!write.takes_any_id) NoteIds(table.ids, config.id_type, receipt);
  return absl::OkStatus();
}

}  // namespace farpoint
