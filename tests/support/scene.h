#pragma once

#include <vector>

#include "server/query/greedy_query.h"
#include "server/query/search.h"
#include "tests/support/brute_force.h"
#include "tests/support/shapes.h"

namespace farpoint::test {

// A snapshot, and the same points for the brute force.
struct Scene {
  Snapshot snapshot;
  PointMap points;

  std::vector<Hit> HitsOf(std::span<const Neighbor> neighbors) const;
  std::vector<Step> StepsOf(const GreedyAnswer& answer) const;
};

// One to four segments of up to `largest` points, built and merged by random routes. Some have
// deleted rows.
Scene RandomScene(const Space& space, Shape shape, size_t largest, Random& random);

// A segment of each size, for searches alone. Some have deleted rows.
Scene SceneOfSizes(const Space& space, Shape shape, std::span<const size_t> sizes, Random& random);

inline uint64_t CountWithin(Meter& meter, const Snapshot& snapshot, Point query, double radius) {
  uint64_t count = 0;
  CountGroup(meter, snapshot, {&query, 1}, radius, {&count, 1});
  return count;
}

}  // namespace farpoint::test
