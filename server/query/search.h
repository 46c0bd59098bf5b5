#pragma once

#include <cstddef>
#include <limits>
#include <vector>

#include "server/metric/meter.h"
#include "server/query/snapshot.h"

namespace farpoint {

struct Neighbor {
  double distance;
  PointRef point;
};

// Orders neighbors by distance, then id.
struct Nearer {
  const Snapshot& snapshot;

  bool operator()(const Neighbor& a, const Neighbor& b) const {
    if (a.distance != b.distance) return a.distance < b.distance;
    return snapshot.IdOf(a.point) < snapshot.IdOf(b.point);
  }
};

// Nearest sets `k`, and Within sets `max_distance`.
struct SearchOptions {
  size_t k = std::numeric_limits<uint32_t>::max();  // At least 1.
  double max_distance = kInfinity;                  // Inclusive.
  // A point may be missed if (1 + epsilon) times its distance would not have made the result.
  double epsilon = 0;
};

// Replaces `found` with the k points nearest to `query` within the maximum distance, sorted by
// distance and then id. If the meter says to stop, they mean nothing.
void Search(Meter& meter, const Snapshot& snapshot, Point query, const SearchOptions& options,
            std::vector<Neighbor>& found);

// A scan reads each point once for this many queries.
inline constexpr size_t kSearchGroup = 8;

// The same for up to kSearchGroup queries. It replaces `found[i]` with the answer to query i.
void SearchGroup(Meter& meter, const Snapshot& snapshot, std::span<const Point> queries,
                 const SearchOptions& options, std::span<std::vector<Neighbor>> found);

// How SearchGroup() does it where PackedLayout suits the metric.
void SearchPacked(Meter& meter, const Snapshot& snapshot, std::span<const Point> queries,
                  const SearchOptions& options, std::span<std::vector<Neighbor>> found);

}  // namespace farpoint
