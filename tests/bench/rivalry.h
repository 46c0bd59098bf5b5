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

// Races 10-NN against Faiss on one thread, with up to `at_once` queries in a call. Returns the
// seconds that each takes for a query. For an angular tree, Faiss gets unit vectors.
inline std::vector<double> RaceFaiss(const Snapshot& snapshot, const Cloud& stored,
                                     const Cloud& queries, size_t at_once) {
  const auto embedded = [&](const Cloud& cloud) {
    const Column points = cloud.Table(snapshot.metric.space()).points;
    Cloud copy = cloud;
    for (Row row = 0; row < points.size(); ++row)
      snapshot.metric.Embed(points[row], &copy.coordinates[row * copy.dimension]);
    return copy.As<float>();
  };
  const FlatIndex peer(embedded(stored), stored.dimension);
  const std::vector<float> peer_queries = embedded(queries);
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
