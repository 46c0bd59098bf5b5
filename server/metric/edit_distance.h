#pragma once

#include <cstddef>
#include <string_view>

namespace farpoint {

bool IsValidUtf8(std::string_view text);

// The Levenshtein distance between the code points of two valid UTF-8 strings, by the
// bit-parallel method of Myers (1999): O(|a| |b| / 64) time.
size_t EditDistance(std::string_view a, std::string_view b);

}  // namespace farpoint
