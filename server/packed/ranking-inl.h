// Turns the rows that a search shortlisted into its answer. Highway includes this file once for
// each target.
#if defined(FARPOINT_PACKED_RANKING_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef FARPOINT_PACKED_RANKING_INL_H_
#undef FARPOINT_PACKED_RANKING_INL_H_
#else
#define FARPOINT_PACKED_RANKING_INL_H_
#endif

#include <hwy/cache_control.h>

#include <algorithm>
#include <vector>

#include "absl/container/fixed_array.h"
#include "server/packed/probe-inl.h"
#include "server/route/neighbor.h"
#include "server/route/route.h"

HWY_BEFORE_NAMESPACE();
namespace farpoint::HWY_NAMESPACE {

// Sorts a nearly sorted list by insertion, and falls back on std::sort if that takes too many
// moves.
inline void SortNearlySorted(const Snapshot& snapshot, std::vector<Neighbor>& neighbors) {
  const Nearer nearer{snapshot};
  size_t moves = 0;
  for (size_t i = 1; i < neighbors.size(); ++i) {
    for (size_t at = i; at > 0 && nearer(neighbors[at], neighbors[at - 1]); --at, ++moves)
      std::swap(neighbors[at], neighbors[at - 1]);
    if (moves > 4 * neighbors.size()) return std::sort(neighbors.begin(), neighbors.end(), nearer);
  }
}

// Gives the rows of one query their canonical distances, sorts them, and drops those that do not
// make the answer. `distances` has Metric::DistanceAt() of each row.
HWY_INLINE void Rank(const Snapshot& snapshot, const SearchOptions& options, Point query,
                     const double* distances, std::vector<Neighbor>& found) {
  bool sorted = true;
  double last = -1;
  for (auto& [distance, row] : found) {
    distance = *distances++;
    if (distance < 0) [[unlikely]]
      distance = snapshot.metric.Distance(query, snapshot.PointOf(row));
    sorted &= distance > std::exchange(last, distance);
  }
  if (found.size() > kLeafRows && found.size() / 2 > options.k) [[unlikely]] {  // Ties.
    const auto end = found.begin() + static_cast<ptrdiff_t>(options.k);
    std::partial_sort(found.begin(), end, found.end(), Nearer{snapshot});
    found.erase(end, found.end());
  } else if (!sorted) {
    SortNearlySorted(snapshot, found);
  }
  while (!found.empty() &&
         (found.size() > options.k || found.back().distance > options.max_distance))
    found.pop_back();
}

// Does that for a group of queries. Each step takes all their rows, so that the loads overlap and
// the roots and arcs are taken a vector at a time.
template <typename Probe>
HWY_NOINLINE void RankGroup(const Snapshot& snapshot, const Layouts& layouts,
                            const SearchOptions& options, std::span<const Point> queries,
                            const Probe* probes, std::vector<Neighbor>* found) {
  size_t count = 0;
  for (size_t query = 0; query < queries.size(); ++query) count += found[query].size();
  absl::FixedArray<double, 256> scores(count);
  absl::FixedArray<double, 256> distances(count);
  for (size_t query = 0, at = 0; query < queries.size(); ++query) {
    const Probe probe = probes[query];
    for (const auto& [distance, row] : found[query]) {
      const Segment& segment = *snapshot.parts[row.part].segment;
      const char* id = segment.ids()[row.row].data();
      hwy::Prefetch(id);
      scores[at++] =
          probe.ExactScore(Probe(snapshot.metric, segment, *layouts.of_parts[row.part], row.row));
    }
  }
  snapshot.metric.DistancesAt(scores, distances.data());
  for (size_t query = 0, at = 0; query < queries.size(); ++query) {
    const size_t first = std::exchange(at, at + found[query].size());
    Rank(snapshot, options, queries[query], distances.data() + first, found[query]);
  }
}

}  // namespace farpoint::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
