#pragma once

#include "server/greedy/forest.h"

namespace farpoint {

// Estimates the intrinsic dimension of a forest's points, from how the distances to their nearest
// neighbors grow (Levina and Bickel, 2004). It takes up to 24 distances a point, and under 2 in a
// large forest. It is 0 where there are too few distinct points to tell.
double EstimateDimension(Meter& meter, const Forest& forest);

}  // namespace farpoint
