#pragma once

#include <cstdint>

#include "server/route/route.h"

namespace farpoint {

// How a tree's segments are built and joined: by whatever is fastest, or always by the paper's
// algorithms. The numbers are stored on disk, and equal those of the API.
enum class MergeStrategy : uint8_t { kAuto = 1, kLinear = 2 };

// Picks the route of a tree. This is the only code that chooses by dimension or kind of point; all
// code above it asks the route. The strategy decides only who builds the greedy trees, so a query
// can leave it out.
const Route& RouteFor(const Metric& metric, MergeStrategy strategy = MergeStrategy::kAuto);

}  // namespace farpoint
