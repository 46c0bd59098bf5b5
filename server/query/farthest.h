#pragma once

#include "server/query/search.h"

namespace farpoint {

// The k points farthest from `query`, by falling distance and then rising id. If the meter says to
// stop, they mean nothing.
std::vector<Neighbor> FindFarthest(Meter& meter, const Snapshot& snapshot, Point query, size_t k);

}  // namespace farpoint
