// The exact greedy order over packed layouts. It does not read the trees.
#pragma once

#include <memory>
#include <span>

#include "server/packed/index.h"
#include "server/route/traversal.h"

namespace farpoint {

// Yields the points in order. traversal-inl.h says how.
std::unique_ptr<Traversal> NewPackedTraversal(Meter& meter, const Snapshot& snapshot,
                                              const Layouts& layouts, std::span<const Site> sites);

// Yields the same points, insertion distances and predecessors, but out of order, which is quicker
// on a large layout. It needs one part, in a layout that is not rounded. Predecessors count in this
// sequence.
std::unique_ptr<Traversal> NewLocalTraversal(Meter& meter, const Snapshot& snapshot,
                                             const Layouts& layouts, std::span<const Site> sites);

}  // namespace farpoint
