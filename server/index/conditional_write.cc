#include "server/index/conditional_write.h"

#include <algorithm>
#include <vector>

#include "absl/container/flat_hash_set.h"
#include "base/errors.h"
#include "server/index/receipts.h"
#include "server/query/thin.h"
#include "server/segment/row_filter.h"
#include "server/segment/table_builder.h"

namespace farpoint {

namespace {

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

Column IdsOf(const Targets& targets, IdType type) {
  size_t bytes = 0;
  for (const LabeledPoint& point : targets.points) bytes += point.id().size();
  Column ids = NewIdColumn(type);
  ids.Reserve(targets.points.size(), bytes);
  for (const LabeledPoint& point : targets.points) ids.Append(point.id());
  return ids;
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

}  // namespace

absl::StatusOr<Targets> FindTargets(const Metric& metric, const VersionEdit& edit,
                                    const PointWrite& write, MemoryBudget& memory) {
  if (!write.takes_any_id) return MatchesAmong(write.table.ids, write.filter, metric, edit);
  Targets targets;
  const auto make_room = [&](size_t count) -> absl::Status {
    const size_t bytes = count * (sizeof(LabeledPoint) + sizeof(PointRef) + sizeof(Row));
    ASSIGN_OR_RETURN(targets.room,
                     write.context.replayed ? memory.Hold(bytes) : memory.ReserveForUpkeep(bytes));
    return absl::OkStatus();
  };
  ASSIGN_OR_RETURN(targets.points, edit.FindMatches(write.filter, write.context.stop, make_room));
  targets.rows.resize(targets.points.size());
  return targets;
}

void ResolveChange(const TreeConfig& config, const Targets& targets, PointWrite& write,
                   Receipt& receipt) {
  PointTable& table = write.table;
  if (write.IsDelete()) {
    table.ids = IdsOf(targets, config.id_type);
    return;
  }
  if (!write.takes_any_id) {
    receipt.mutable_kept_rows()->Add(targets.rows.begin(), targets.rows.end());
    NameUpdatedIds(table.ids, config.id_type, receipt);
  }
  PointTable updated = write.amends ? LabelsOf(targets.points, NewIdColumn(config.id_type).width())
                                    : TableOf(targets.points, config.NewTable());
  if (!updated.ids.empty()) Overwrite(table, targets.rows, updated);
  table = std::move(updated);
}

absl::Status ResolveThinning(Meter& meter, const TreeConfig& config, const VersionEdit& edit,
                             const Survey& survey, PointWrite& write, Receipt& receipt) {
  PointTable& table = write.table;
  ASSIGN_OR_RETURN(const Snapshot live, edit.Searchable(meter, config));
  const Column no_ids;
  ASSIGN_OR_RETURN(const std::vector<Row> kept,
                   Thin(meter, {live, edit.segment_numbers()}, survey, table.points,
                        write.needs_ids ? no_ids : table.ids));
  receipt.mutable_kept_rows()->Add(kept.begin(), kept.end());
  table = table.Gather(kept);
  table.KeepLastOfEachId();
  return absl::OkStatus();
}

}  // namespace farpoint
