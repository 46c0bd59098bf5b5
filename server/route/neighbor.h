// What a search is asked, and what it finds.
#pragma once

#include <cstddef>
#include <cstdint>
#include <limits>

#include "server/segment/snapshot.h"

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

}  // namespace farpoint
