// The greedy order, one point at a time.
#pragma once

#include <cstdint>
#include <optional>

#include "server/segment/snapshot.h"

namespace farpoint {

// A point that is chosen before the greedy order begins.
struct Site {
  Point point;
  std::optional<PointRef> stored;  // Empty for a point from outside the snapshot.
};

// A point in its place in the greedy order.
struct Ranked {
  PointRef point;
  // The nearest earlier point, and on a tie the earliest. It counts the given sites first.
  uint32_t predecessor;
  double insertion_distance;
};

// Whether `a` is picked before `b`: the farther goes first, and on a tie the smaller id.
inline bool ComesFirst(const Snapshot& snapshot, const Ranked& a, const Ranked& b) {
  if (a.insertion_distance != b.insertion_distance)
    return a.insertion_distance > b.insertion_distance;
  return snapshot.IdOf(a.point) < snapshot.IdOf(b.point);
}

// An iterator over the exact greedy order that follows some sites. It computes only as far as it is
// read. Its meter and snapshot must outlive it.
class Traversal {
 public:
  virtual ~Traversal() = default;
  // The next point, or null at the end. It is valid until the next call.
  virtual const Ranked* Peek() = 0;
  // Inserts the point that Peek() returned.
  virtual void Advance() = 0;
};

}  // namespace farpoint
