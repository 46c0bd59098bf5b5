#pragma once

#include <string>
#include <string_view>
#include <vector>

namespace farpoint::cli {

// Returns the `names` that `word` most likely misspells or abbreviates: usually one, several on a
// tie, and none if no name is close. The names must be in lower case. Case, hyphens and underscores
// in `word` are ignored.
std::vector<std::string> SuggestNames(std::string_view word, const std::vector<std::string>& names);

}  // namespace farpoint::cli
