#pragma once

#include "server/query/snapshot.h"

namespace farpoint {

// The points of `snapshot` that match, as a snapshot on which every query runs unchanged. A
// segment's first meeting with a filter takes linear time.
Snapshot Narrow(const Snapshot& snapshot, const Filter& filter);

}  // namespace farpoint
