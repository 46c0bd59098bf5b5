#pragma once

#include "server/api/limits.h"
#include "server/api/point_request.h"
#include "server/index/point_write.h"
#include "server/index/tree_config.h"

namespace farpoint {

// Makes the write that a request asks for. If that is not valid, the write's outcome says why.
PointWrite DecodeWrite(const PointRequest& request, WriteContext context, const TreeConfig& config,
                       const Limits& limits);

}  // namespace farpoint
