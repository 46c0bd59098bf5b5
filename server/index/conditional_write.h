// Writes whose rows depend on what the tree holds in their turn. Resolving one makes a plain
// upsert, delete or table of labels of it.
#pragma once

#include <vector>

#include "server/index/point_write.h"
#include "server/index/version_edit.h"

namespace farpoint {

// The stored points that a write takes.
struct Targets {
  std::vector<LabeledPoint> points;
  std::vector<Row> rows;  // For each, the row of the write that names it, or 0.
  Reservation room;       // For these lists.
};

// The points that an update, or a delete with a filter, takes. They are valid until the edit next
// changes. It fails if the lists do not fit into `memory`.
absl::StatusOr<Targets> FindTargets(const Metric& metric, const VersionEdit& edit,
                                    const PointWrite& write, MemoryBudget& memory);

// Both note in `receipt` what the reply must name. Thinning fails only if the meter says to stop.
void ResolveChange(const TreeConfig& config, const Targets& targets, PointWrite& write,
                   Receipt& receipt);
absl::Status ResolveThinning(Meter& meter, const TreeConfig& config, const VersionEdit& edit,
                             const Survey& survey, PointWrite& write, Receipt& receipt);

}  // namespace farpoint
