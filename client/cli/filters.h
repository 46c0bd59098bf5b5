// Reads the flags that choose points.
#pragma once

#include <string>
#include <vector>

#include "client/cli/arguments.h"

namespace farpoint::cli {

absl::StatusOr<v1::Filter> ParseFilter(const FilterFlags& flags, const v1::Tree& tree);

}  // namespace farpoint::cli
