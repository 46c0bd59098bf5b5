// Reads the flags that choose points.
#pragma once

#include <string>
#include <vector>

#include "client/cli/arguments.h"

namespace farpoint::cli {

// Parses conditions of the form TAG=VALUE, TAG!=VALUE, "TAG in (A,B)", "TAG not in (A,B)", or
// TAG>=N with any of >, >=, < and <=. Warns on standard error about a tag that the tree does not
// have.
absl::StatusOr<v1::Filter> ParseConditions(std::string_view flag,
                                           const std::vector<std::string>& conditions,
                                           const v1::Tree& tree);

absl::StatusOr<v1::Filter> ParseFilter(const FilterFlags& flags, const v1::Tree& tree);

}  // namespace farpoint::cli
