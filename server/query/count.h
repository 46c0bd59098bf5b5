#pragma once

#include "server/metric/meter.h"
#include "server/query/snapshot.h"

namespace farpoint {

// The number of points within `radius` of `query`, inclusive. A node that lies wholly inside is
// counted without a distance. If the meter says to stop, the result means nothing.
uint64_t CountWithin(Meter& meter, const Snapshot& snapshot, Point query, double radius);

}  // namespace farpoint
