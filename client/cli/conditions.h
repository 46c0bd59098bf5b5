#pragma once

#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "client/cli/settings.h"
#include "farpoint/v1/points.pb.h"
#include "farpoint/v1/trees.pb.h"

namespace farpoint::cli {

// Parses conditions on tags, as --where takes them. It warns of a key that no point has.
absl::StatusOr<v1::Filter> ParseConditions(std::string_view flag,
                                           const std::vector<std::string>& conditions,
                                           const v1::Tree& tree);

// For a write that takes all points that match. It refuses a negated condition on a tag that is
// neither in the tree nor being set, since a slip in its key would then take every point.
absl::Status CheckNoMistypedKey(const v1::Filter& filter, const v1::Tree& tree,
                                const Settings& settings);

}  // namespace farpoint::cli
