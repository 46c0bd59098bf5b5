// The traversals that Clarkson's algorithm gives in any metric, and so on any route.
#pragma once

#include <memory>
#include <span>
#include <vector>

#include "server/route/traversal.h"

namespace farpoint {

// Orders all points by GTRefine across the trees of the snapshot.
std::unique_ptr<Traversal> NewRefiningTraversal(Meter& meter, const Snapshot& snapshot,
                                                std::span<const Site> sites);

// Orders just the points of `sample`.
std::unique_ptr<Traversal> NewSampleTraversal(Meter& meter, const Snapshot& snapshot,
                                              std::span<const Site> sites,
                                              std::vector<PointRef> sample);

}  // namespace farpoint
