// What the name of a column says about it.
#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "absl/strings/ascii.h"
#include "client/columns.h"
#include "client/formats/cell_values.h"

namespace farpoint::formats {

// Returns a name in lower case, without punctuation, spaces or a unit in brackets, for comparing:
// "Latitude (deg)" is "latitude".
std::string NormalizeName(std::string_view name);

// Strips the last index off the name of an array's element: "point[0]" gives "point". Any other
// name is returned whole.
std::string_view ArrayKeyOf(std::string_view name);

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

// The KEY of "tags.KEY". A header that has changed its letter case, as "TAGS.KIND" has, gives it in
// lower case.
std::optional<std::string> TagKeyOf(std::string_view name);

// Whether it is the usual name of a point, or of a part of one, in such a tree.
bool IsPointName(std::string_view name, v1::Metric metric);
// Whether it is the usual name of an id, or of any point.
bool IsKnownName(std::string_view name);
// Such as "point_id", "OBJECTID" or "Unnamed: 0".
bool NamesAnId(std::string_view name);
// Such as "embedding" or "the_geom".
bool NamesAVector(std::string_view name);

// Whether axes are called latitude and longitude, or y and x.
enum class Naming : uint8_t { kDegrees, kXy };
// If the name has this axis in it, the rest of it, less a unit: "stop" for "stop_lat".
std::optional<std::string> StemOf(std::string_view name, Axis axis, Naming naming);
// The axis that comes first in a name with both, such as "lnglat".
std::optional<Axis> FirstAxisIn(std::string_view name);
// The axis of a cell such as "S" or "West".
std::optional<Axis> HemisphereAxisOf(std::string_view text);
// Whether a cell is a unit of length or of angle, such as "m", "[deg]" or "degrees_north".
bool IsUnit(std::string_view text);
// Whether it is another common unit, such as "kg", and whether it stands for none.
bool IsOtherUnit(std::string_view text);
bool IsDashOrEmpty(std::string_view text);
// Such as "lat (rad)", and "Longitude (W)".
bool NamesRadians(std::string_view name);
bool NamesSouthOrWest(std::string_view name);

}  // namespace farpoint::formats
