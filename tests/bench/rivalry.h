// What the suites that race a peer have in common.
#pragma once

#include <cmath>

#include "tests/bench/clouds.h"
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

// The coordinates that Faiss gets. For an angular tree, they are unit vectors.
inline std::vector<float> Embedded(const Metric& metric, Cloud cloud) {
  const Column points = cloud.Table(metric.space()).points;
  for (Row row = 0; row < points.size(); ++row)
    metric.Embed(points[row], &cloud.coordinates[row * cloud.dimension]);
  return cloud.As<float>();
}

// Races 10-NN against Faiss on one thread, with up to `at_once` queries in a call. Returns the
// seconds that each takes for a query.
inline std::vector<double> RaceFaiss(const Snapshot& snapshot, const Cloud& stored,
                                     const Cloud& queries, size_t at_once) {
  const FlatIndex peer(Embedded(snapshot.metric, stored), stored.dimension);
  const std::vector<float> peer_queries = Embedded(snapshot.metric, queries);
  const Column points = queries.Table(snapshot.metric.space()).points;
  Found ours;
  PeerFound<float> theirs;
  std::vector<double> seconds =
      Race({[&] { SearchAll(snapshot, points, {.k = 10}, ours, at_once); },
            [&] { peer.Nearest(peer_queries, 10, at_once, theirs); }},
           3);
  // Faiss subtracts squared lengths in single precision, so its error is relative to those.
  for (size_t i = 0; i < ours.distances.size(); ++i) {
    const auto query = std::span(peer_queries).subspan(i / 10 * stored.dimension, stored.dimension);
    const double square = std::inner_product(query.begin(), query.end(), query.begin(), 0.0);
    const double score = snapshot.metric.ScoreAt(ours.distances[i]);
    Require(std::abs(score - theirs.squared_distances[i]) <= 1e-5 * (square + score),
            "Farpoint and Faiss find the same distances");
  }
  for (double& each : seconds) each /= static_cast<double>(queries.size());
  return seconds;
}

}  // namespace farpoint::bench
