// Lists the points that match a filter, without a cache. If the meter stops, results mean nothing.
#pragma once

#include <memory>
#include <vector>

#include "server/metric/meter.h"
#include "server/segment/snapshot.h"

namespace farpoint {

// Whether the filter has a *region*: a box, a ball or a list of ids that all its matches are in.
// An index can then find them, in time that depends on the size of the region alone.
bool HasRegion(const Filter& filter);

// The rows of a segment that do not match, by the labels that it was built with.
RowSet Mismatches(Meter& meter, const std::shared_ptr<const Segment>& segment,
                  const Filter& filter);

// In no particular order. Without a region, it takes a pass over the points.
std::vector<PointRef> FindMatches(Meter& meter, const Snapshot& snapshot, const Filter& filter);

}  // namespace farpoint
