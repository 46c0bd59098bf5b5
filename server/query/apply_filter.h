#pragma once

#include "absl/status/statusor.h"
#include "server/metric/meter.h"
#include "server/segment/snapshot.h"

namespace farpoint {

// Returns the points of `snapshot` that match, as a snapshot on which every query runs unchanged.
// The first use of a filter on a segment takes linear time; the segment then caches the result.
absl::StatusOr<Snapshot> ApplyFilter(const Snapshot& snapshot, const Filter& filter,
                                     const StopCheck& stop = nullptr);
// Whether most of that work is cached.
bool IsApplied(const Snapshot& snapshot, const Filter& filter);

}  // namespace farpoint
