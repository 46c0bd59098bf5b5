// The column names that the readers recognize.
#pragma once

#include <algorithm>
#include <array>
#include <string>
#include <string_view>

#include "absl/strings/ascii.h"

namespace farpoint::formats {

// Returns a name in lower case, without punctuation, spaces or a unit in brackets, for comparing:
// "Latitude (deg)" is "latitude".
inline std::string NormalizeName(std::string_view name) {
  std::string normalized;
  for (const char letter : name.substr(0, name.find('(', 1))) {
    if (absl::ascii_isalnum(letter) || !absl::ascii_isascii(letter))
      normalized += absl::ascii_tolower(letter);
  }
  return normalized;
}

inline constexpr auto kIdNames = std::to_array<std::string_view>({"id"});
inline constexpr auto kLatitudeNames = std::to_array<std::string_view>(
    {"lat", "latitude", "latdeg", "latitudedeg", "decimallatitude"});
inline constexpr auto kLongitudeNames = std::to_array<std::string_view>(
    {"lon", "lng", "long", "longitude", "londeg", "longitudedeg", "decimallongitude"});
inline constexpr auto kAxisNames = std::to_array<std::string_view>({"x", "y", "z"});
inline constexpr auto kTextNames = std::to_array<std::string_view>({"text", "word", "bits"});

// Placeholders for a missing number. A row that has them in every numeric column is data, not a
// header.
inline constexpr auto kMissingNumbers =
    std::to_array<std::string_view>({"na", "nan", "null", "inf"});
// Ids that suggest that the last row is a spreadsheet's total, and not a point.
inline constexpr auto kTotalNames = std::to_array<std::string_view>({"total", "grandtotal", "sum"});
// A column "tags.KEY" holds the tag KEY. `export` writes such names, and the JSON {"tags": {...}}
// flattens to them.
inline constexpr std::string_view kTagPrefix = "tags.";

inline bool IsOneOf(std::string_view name, const auto& names) {
  return std::ranges::count(names, NormalizeName(name)) > 0;
}

}  // namespace farpoint::formats
