#pragma once

#include "server/api/limits.h"
#include "server/api/point_request.h"
#include "server/index/point_write.h"
#include "server/index/tree_config.h"

namespace farpoint {

// Makes the write that a request asks for. If that is not valid, the write's outcome says why.
PointWrite DecodeWrite(const PointRequest& request, WriteContext context, const TreeConfig& config,
                       const Limits& limits);

// For a write by filter alone. Fails if a condition tests nothing, as one on a misspelt tag may:
// the write would take points that its caller meant to spare.
absl::Status CheckNoEmptyCondition(const PointWrite& write, const storage::TreeRecord& tree);

}  // namespace farpoint
