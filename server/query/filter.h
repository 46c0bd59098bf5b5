#pragma once

#include "server/query/snapshot.h"

namespace farpoint {

// The points of `snapshot` that match. It shares the segments, and excludes their other rows, so
// every query runs on it unchanged. A segment's first meeting with a filter takes linear time.
Snapshot Narrow(const Snapshot& snapshot, const Filter& filter);

}  // namespace farpoint
