// The names by which columns are known.
#pragma once

#include <algorithm>
#include <array>
#include <string>
#include <string_view>

#include "absl/strings/ascii.h"

namespace farpoint::formats {

// Lower case, without punctuation, spaces or a unit in brackets: "Latitude (deg)" is "latitude".
inline std::string Simplified(std::string_view name) {
  std::string simple;
  for (const char letter : name.substr(0, name.find('(', 1))) {
    if (absl::ascii_isalnum(letter) || !absl::ascii_isascii(letter))
      simple += absl::ascii_tolower(letter);
  }
  return simple;
}

inline constexpr auto kIdNames = std::to_array<std::string_view>({"id"});
inline constexpr auto kLatitudeNames = std::to_array<std::string_view>(
    {"lat", "latitude", "latdeg", "latitudedeg", "decimallatitude"});
inline constexpr auto kLongitudeNames = std::to_array<std::string_view>(
    {"lon", "lng", "long", "longitude", "londeg", "longitudedeg", "decimallongitude"});
inline constexpr auto kAxisNames = std::to_array<std::string_view>({"x", "y", "z"});
inline constexpr auto kTextNames = std::to_array<std::string_view>({"text", "word", "bits"});

// What stands for a number that is missing, and so is no name.
inline constexpr auto kMissingNumbers =
    std::to_array<std::string_view>({"na", "nan", "null", "inf"});
// Of the row that ends a spreadsheet.
inline constexpr auto kTotalNames = std::to_array<std::string_view>({"total", "grandtotal", "sum"});
// A column "tags.KEY" holds the tag KEY. An export names them so, and so does {"tags": {...}}.
inline constexpr std::string_view kTagPrefix = "tags.";

inline bool IsOneOf(std::string_view name, const auto& names) {
  return std::ranges::count(names, Simplified(name)) > 0;
}

}  // namespace farpoint::formats
