#pragma once

#include <cstddef>
#include <functional>
#include <limits>
#include <span>
#include <vector>

#include "absl/status/statusor.h"
#include "server/metric/meter.h"
#include "server/route/traversal.h"

namespace farpoint {

// The order ends at `count` points, or as soon as it covers every point within `radius`.
struct OrderLimit {
  size_t count = std::numeric_limits<size_t>::max();
  double radius = -1;
};

// A stretch of the greedy order: the points that follow some given sites.
struct Order {
  std::vector<Ranked> points;
  // No point is farther from these and the sites. An upper bound, in an approximate order.
  double covering_radius = 0;
  // Some point is at least this far from all of them, as they are from those before.
  double next_distance = 0;
  // That point, unless the order has reached the end.
  std::optional<Ranked> next;
  // Of an approximate order: no point is farther from the sample that was ordered.
  double resolution = 0;
};

// Sees an order while it is computed, about ten times a second: all its points so far, and their
// covering radius. An error ends the order.
using OnProgress = std::function<absl::Status(std::span<const Ranked> points, double radius)>;

// Collects the points of `traversal` up to `limit`.
absl::StatusOr<Order> CollectOrder(Meter& meter, Traversal& traversal, const OrderLimit& limit,
                                   const OnProgress& on_progress = nullptr);

// How many points of the exact order from the smallest id can be read off a stored tree.
size_t StoredOrderLength(const Snapshot& snapshot);

// Continues the exact greedy order from `sites`: at least one, and no stored point twice. It takes
// O(k log k) time if the snapshot is one exact tree whose root is the only site.
absl::StatusOr<Order> ExactOrder(Meter& meter, const Snapshot& snapshot,
                                 std::span<const Site> sites, const OrderLimit& limit,
                                 const OnProgress& on_progress = nullptr);

// The same over a sample that a heap-order traversal reads off the top of the trees, so that the
// time depends on the size of the answer alone. Under a radius, the points are more than
// kNetSeparation times it apart.
absl::StatusOr<Order> ApproximateOrder(Meter& meter, const Snapshot& snapshot,
                                       std::span<const Site> sites, const OrderLimit& limit);
inline constexpr double kNetSeparation = 0.7;

// Whether ApproximateOrder() would be quicker than an exact order that is neither stored nor
// cached.
bool IsSampleQuicker(const Snapshot& snapshot, size_t sites, const OrderLimit& limit);

}  // namespace farpoint
