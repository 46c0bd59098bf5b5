#pragma once

#include <memory>
#include <span>

#include "server/route/traversal.h"

namespace farpoint {

// The exact greedy order without trees, on the threads of the current oneTBB arena. It takes at
// most one score for each pair of point and site, and on real data a small share of that.
std::unique_ptr<Traversal> NewLazyTraversal(Meter& meter, const Snapshot& snapshot,
                                            std::span<const Site> sites);
// About its working memory, once it has this many sites.
size_t LazyTraversalBytes(const Snapshot& snapshot, size_t sites);

}  // namespace farpoint
