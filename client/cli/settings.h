#pragma once

#include <map>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "farpoint/v1/trees.pb.h"

namespace farpoint::cli {

// The new values of tags, by their keys.
using Settings = std::map<std::string, std::string>;

// Parses what --set takes.
absl::StatusOr<Settings> ParseSettings(const std::vector<std::string>& texts, const v1::Tree& tree);

}  // namespace farpoint::cli
