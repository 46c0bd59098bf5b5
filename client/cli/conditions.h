#pragma once

#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "farpoint/v1/points.pb.h"
#include "farpoint/v1/trees.pb.h"

namespace farpoint::cli {

// Parses conditions on tags, as --where takes them. It warns of a key that no point has.
absl::StatusOr<v1::Filter> ParseConditions(std::string_view flag,
                                           const std::vector<std::string>& conditions,
                                           const v1::Tree& tree);

}  // namespace farpoint::cli
