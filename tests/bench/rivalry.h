// What the suites that race a peer have in common.
#pragma once

#include <cmath>

#include "tests/bench/harness.h"
#include "tests/bench/live_tree.h"
#include "tests/bench/peers.h"

namespace farpoint::bench {

// The kd-tree whose leaf size does `trial` fastest.
template <typename T>
std::unique_ptr<KdTree<T>> BestKdTree(std::span<const T> coordinates,
                                      const std::function<void(const KdTree<T>&)>& trial) {
  std::unique_ptr<KdTree<T>> best;
  double best_seconds = kInfinity;
  for (const size_t leaf_size : {6, 10, 16, 24, 40, 64}) {
    auto tree = std::make_unique<KdTree<T>>(coordinates, leaf_size);
    const double seconds = Race({[&] { trial(*tree); }}, 3)[0];
    if (seconds > 1.1 * best_seconds) break;
    if (seconds < best_seconds) best = std::move(tree);
    best_seconds = std::min(best_seconds, seconds);
  }
  return best;
}

// Compares distances rather than ids, for a peer breaks ties as it likes.
template <typename T>
void RequireSameDistances(const Found& ours, const PeerFound<T>& theirs) {
  Require(std::ranges::equal(
              ours.distances, theirs.squared_distances,
              [](double distance, T squared) { return Agree(distance, std::sqrt(squared)); }),
          "Farpoint and its peer find the same distances");
}

}  // namespace farpoint::bench
