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

// Lets a search ask which of the rows that it meets are wanted, so that no one need test them all.
class RowTest {
 public:
  virtual ~RowTest() = default;

  // `rows` has a bit for each of up to 32 rows, from `first` on. Returns those that are wanted.
  virtual uint32_t Keep(PointRef first, uint32_t rows) = 0;
};

// Nearest sets `k`, and Within sets `max_distance`.
struct SearchOptions {
  size_t k = std::numeric_limits<uint32_t>::max();  // At least 1.
  double max_distance = kInfinity;                  // Inclusive.
  // A point may be missed if (1 + epsilon) times its distance would not have made the result.
  double epsilon = 0;
  RowTest* test = nullptr;  // Only for a route that tests_rows().
  // A hint that few points lie within max_distance, so that a tighter bound is not worth seeking.
  bool few_are_near = false;
};

}  // namespace farpoint
