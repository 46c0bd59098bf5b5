#pragma once

#include <vector>

#include "server/metric/meter.h"

namespace farpoint {

// Orders the rows so that a PackedLayout of them has small boxes: as in a kd-tree, each leaf and
// node is one side of a split across the longest axis. It is left unfinished if the meter says to
// stop.
std::vector<Row> PackingOrder(Meter& meter, const Column& points);

}  // namespace farpoint
