#pragma once

#include <cstdint>
#include <vector>

#include "server/index/tree.h"

namespace farpoint {

// Audits one version of a tree: each greedy tree against its points, that no id is live twice, and
// that the store still holds the tree intact. Returns the depth of each segment's tree, or
// DATA_DAMAGED with the first fault.
absl::StatusOr<std::vector<uint32_t>> Verify(Meter& meter, const Tree& tree,
                                             const Version& version);

// `cause`, as the reason why a tree is damaged.
absl::Status TreeDamaged(std::string_view name, const absl::Status& cause);

}  // namespace farpoint
