// The ways to compute the exact greedy order, behind one interface.
#pragma once

#include <memory>
#include <optional>
#include <span>

#include "server/query/order.h"

namespace farpoint {

// Its meter and snapshot must outlive it.
class Traversal {
 public:
  virtual ~Traversal() = default;
  // The next point, or null at the end. It is valid until the next call.
  virtual const Ranked* Peek() = 0;
  // Inserts the point that Peek() returned.
  virtual void Advance() = 0;
};

// Keeps each row's score in SIMD lanes beside the packed layouts. It does not read the trees.
std::unique_ptr<Traversal> NewPackedTraversal(Meter& meter, const Snapshot& snapshot,
                                              std::span<const Site> sites);

// The same points, insertion distances and predecessors, but out of order, which is quicker on a
// large layout. It needs a snapshot of one part. Predecessors count in this sequence.
std::unique_ptr<Traversal> NewLocalTraversal(Meter& meter, const Snapshot& snapshot,
                                             std::span<const Site> sites);

// GTRefine across the trees, only as far as asked.
std::unique_ptr<Traversal> NewRefiningTraversal(Meter& meter, const Snapshot& snapshot,
                                                std::span<const Site> sites);

// Clarkson's algorithm on just the points of `sample`.
std::unique_ptr<Traversal> NewSampleTraversal(Meter& meter, const Snapshot& snapshot,
                                              std::span<const Site> sites,
                                              std::vector<PointRef> sample);

// Follows `traversal` up to `limit`.
absl::StatusOr<Order> Follow(Meter& meter, Traversal& traversal, const OrderLimit& limit);

}  // namespace farpoint
