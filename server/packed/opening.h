#pragma once

#include <memory>
#include <span>

#include "server/packed/index.h"
#include "server/route/traversal.h"

namespace farpoint {

// Yields what NewPackedTraversal() does, but finds the first points without a pass over the rows.
// It hands over to that traversal once it has scored `budget` leaves and nodes from single sites.
std::unique_ptr<Traversal> NewOpening(Meter& meter, const Snapshot& snapshot,
                                      const Layouts& layouts, std::span<const Site> sites,
                                      size_t budget);

// The budget at which handing over begins to pay.
size_t OpeningBudget(const Layouts& layouts);

}  // namespace farpoint
