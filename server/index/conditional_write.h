#pragma once

#include "server/index/point_write.h"
#include "server/index/version_edit.h"

namespace farpoint {

// Makes a plain upsert, delete or table of labels of a write that IsConditional(), by the points
// that `edit` holds. It notes in `receipt` what the reply must name. It fails only if the meter
// says to stop.
absl::Status Resolve(Meter& meter, const TreeConfig& config, const VersionEdit& edit,
                     PointWrite& write, Receipt& receipt);

}  // namespace farpoint
