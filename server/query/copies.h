// The answers among a segment's Copies, which routes may skip.
#pragma once

#include <span>
#include <vector>

#include "server/metric/meter.h"
#include "server/route/neighbor.h"

namespace farpoint {

// Appends the first k points of a group that the part has, and that pass the test, if there is one.
void AppendFirstCopies(const Snapshot& snapshot, uint32_t part, Row group, double distance,
                       size_t k, RowTest* test, std::vector<Neighbor>& found);

// Completes a route's answers to a group of queries with the copies of one part.
void AddNearestCopies(Meter& meter, const Snapshot& snapshot, uint32_t part,
                      std::span<const Point> queries, const SearchOptions& options,
                      std::span<std::vector<Neighbor>> found);

}  // namespace farpoint
