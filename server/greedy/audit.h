// Checks of a stored tree. A fault is a DATA_LOSS error that says where it lies.
#pragma once

#include <cstdint>

#include "absl/status/statusor.h"
#include "server/column/id.h"
#include "server/greedy/greedy_tree.h"

namespace farpoint {

// Checks, in linear time and without a distance, that the arrays form a tree on `row_count` rows.
// It is safe to walk a tree that passes. Returns the depth of the binary tree.
absl::StatusOr<uint32_t> CheckStructure(const GreedyTree& tree, Row row_count);

// Also measures every insertion distance, checks every radius against every point under it, and
// checks that heap order falls as far as the guarantee calls it exact.
absl::StatusOr<uint32_t> Audit(Meter& meter, const GreedyTree& tree, const Column& points,
                               const Column& ids);

}  // namespace farpoint
