// What a cell may hold besides a plain number: degrees, a whole point, or bits.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace farpoint::formats {

enum class Axis : uint8_t { kLatitude, kLongitude };

struct Degrees {
  double value = 0;          // Negative in the south and in the west.
  std::optional<Axis> axis;  // If it names a hemisphere.
};

// Parses degrees as people write them: 40.7°, 40.7 N, N 40 42.5, 40°42'46"N or 40:42:46. The text
// may be in UTF-8 or Windows-1252.
std::optional<Degrees> ParseDegrees(std::string_view text);

enum class ListForm : uint8_t {
  kBare,      // 1.5 2.5, or 1.5, 2.5
  kTuple,     // (1.5, 2.5)
  kBrackets,  // [1.5, 2.5] or {1.5,2.5}, and what NumPy prints
  kGeometry,  // A point in WKT or GeoJSON, which both put x or the longitude first.
};

// Splits a cell that may hold a whole point into `parts`, which point into it and are not checked.
ListForm SplitList(std::string_view text, std::vector<std::string_view>& parts);

// Whether the text is degrees, and is marked as such by more than spaces.
bool LooksLikeDegrees(std::string_view text);
// Whether the parts of such a list seem to be coordinates.
bool LooksLikeList(ListForm form, const std::vector<std::string_view>& parts);
// Whether the text is a number or any of the above, and so no column's name.
bool LooksLikeValue(std::string_view text);

// Turns hex digits, with or without 0x, into '0' and '1', highest bit first.
std::optional<std::string> BitsOfHex(std::string_view hex);
// Whether the text is hex, and could not be a decimal number or bits.
bool LooksLikeHex(std::string_view text);
// Packs bits such as "0110" into bytes as the API takes them, highest bit first. Returns nothing
// unless every character is 0 or 1.
std::optional<std::string> PackBits(std::string_view bits);

}  // namespace farpoint::formats
