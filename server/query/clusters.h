#pragma once

#include "server/query/greedy_query.h"

namespace farpoint {

// A point's nearest center; on a tie, the earliest.
struct Membership {
  uint32_t center;
  double distance;
};

// Lists the centers of a clustering: the seeds, and then the points of an order.
std::vector<Point> CentersOf(const Snapshot& snapshot, std::span<const Site> seeds,
                             std::span<const Ranked> order);

// Finds the nearest center of each of `points`. If there are any, there must be a center.
absl::StatusOr<std::vector<Membership>> AssignToCenters(Meter& meter, const Snapshot& snapshot,
                                                        std::span<const PointRef> points,
                                                        std::span<const Point> centers);
// About the memory that it takes for this many centers.
size_t CentersBytes(const Snapshot& snapshot, size_t centers);

}  // namespace farpoint
