#include "client/formats/column_names.h"

#include <initializer_list>

namespace farpoint::formats {
namespace {

using Words = std::vector<std::string>;

// "stopLat" and "STOP_LAT" are both "stop" and "lat".
Words WordsOf(std::string_view name) {
  Words words;
  char last = ' ';
  for (const char letter : name) {
    if (absl::ascii_isalnum(letter)) {
      if (!absl::ascii_isalnum(last) || (absl::ascii_islower(last) && absl::ascii_isupper(letter)))
        words.emplace_back();
      words.back() += absl::ascii_tolower(letter);
    }
    last = letter;
  }
  return words;
}

bool HasWord(const Words& words, std::initializer_list<std::string_view> wanted) {
  return std::ranges::find_first_of(words, wanted) != words.end();
}

std::string Joined(const Words& words) {
  std::string joined;
  for (const std::string& word : words) joined += word;
  return joined;
}

std::string_view WithoutBrackets(std::string_view text) {
  const bool has_them = (text.starts_with('(') && text.ends_with(')')) ||
                        (text.starts_with('[') && text.ends_with(']'));
  return has_them ? text.substr(1, text.size() - 2) : text;
}

// Takes the first of `parts` that `text` has out of it.
std::optional<std::string> Without(std::string text,
                                   std::initializer_list<std::string_view> parts) {
  for (const std::string_view part : parts) {
    if (const size_t at = text.find(part); at != std::string::npos)
      return text.erase(at, part.size());
  }
  return std::nullopt;
}

}  // namespace

std::string NormalizeName(std::string_view name) {
  std::string normalized;
  for (const char letter : name.substr(0, name.find('(', 1))) {
    if (absl::ascii_isalnum(letter) || !absl::ascii_isascii(letter))
      normalized += absl::ascii_tolower(letter);
  }
  return normalized;
}

std::string_view ArrayKeyOf(std::string_view name) {
  return name.ends_with(']') ? name.substr(0, name.rfind('[')) : name;
}

std::optional<std::string> TagKeyOf(std::string_view name) {
  if (name.starts_with(kTagPrefix)) return std::string(name.substr(kTagPrefix.size()));
  std::string lower = absl::AsciiStrToLower(std::string(name));
  if (!lower.starts_with(kTagPrefix)) return std::nullopt;
  return lower.erase(0, kTagPrefix.size());
}

bool IsPointName(std::string_view name, v1::Metric metric) {
  if (metric == v1::METRIC_HAVERSINE)
    return IsOneOf(name, kLatitudeNames) || IsOneOf(name, kLongitudeNames);
  if (metric == v1::METRIC_LEVENSHTEIN || HasBits(metric)) return IsOneOf(name, kTextNames);
  return IsOneOf(name, kAxisNames);
}

bool IsKnownName(std::string_view name) {
  return IsOneOf(name, kIdNames) || IsOneOf(name, kLatitudeNames) ||
         IsOneOf(name, kLongitudeNames) || IsOneOf(name, kAxisNames) || IsOneOf(name, kTextNames);
}

bool NamesAnId(std::string_view name) {
  constexpr auto kNames = std::to_array<std::string_view>(
      {"fid", "gid", "oid", "uid", "objectid", "pointid", "rowid", "ogcfid", "index", "idx", "row",
       "rownames", "rownumber", "level0"});
  const Words words = WordsOf(name);
  return !words.empty() && (IsOneOf(name, kNames) || words.front() == "id" ||
                            words.back() == "id" || words.front() == "unnamed");
}

bool NamesAVector(std::string_view name) {
  return HasWord(WordsOf(name),
                 {"embedding", "embeddings", "emb", "vector", "vectors", "vec", "features", "point",
                  "position", "coordinates", "coords", "geom", "geometry", "wkt"});
}

std::optional<std::string> StemOf(std::string_view name, Axis axis, Naming naming) {
  const bool is_latitude = axis == Axis::kLatitude;
  Words words = WordsOf(name.substr(0, name.find('(', 1)));
  while (!words.empty() &&
         HasWord({words.back()}, {"rad", "radians", "deg", "degrees", "n", "s", "e", "w"}))
    words.pop_back();
  if (naming == Naming::kXy && !words.empty() && words[0].find("coord") == 1) {  // As in "xcoord".
    words.push_back(words[0].substr(1));
    words[0].resize(1);
  }
  if (naming == Naming::kXy) {
    if (std::erase(words, is_latitude ? "y" : "x") != 1) return std::nullopt;
    return Joined(words);
  }
  // A whole word counts before a part of one, such as the "lat" in "platform_lon".
  const std::initializer_list<std::string_view> latitudes{"latitude", "lat"};
  const std::initializer_list<std::string_view> longitudes{"longitude", "long", "lon", "lng"};
  const auto own = is_latitude ? latitudes : longitudes;
  for (const std::string_view name_of_axis : own) {
    if (const auto word = std::ranges::find(words, name_of_axis); word != words.end()) {
      words.erase(word);
      return Joined(words);
    }
  }
  if (HasWord(words, is_latitude ? longitudes : latitudes)) return std::nullopt;
  return Without(Joined(words), own);
}

std::optional<Axis> FirstAxisIn(std::string_view name) {
  const std::string lower = absl::AsciiStrToLower(std::string(name));
  const size_t latitude = lower.find("lat");
  const size_t longitude = std::min(lower.find("lon"), lower.find("lng"));
  if (std::max(latitude, longitude) == std::string::npos) return std::nullopt;
  return latitude < longitude ? Axis::kLatitude : Axis::kLongitude;
}

std::optional<Axis> HemisphereAxisOf(std::string_view text) {
  const Words whole{NormalizeName(text)};
  if (HasWord(whole, {"n", "s", "north", "south"})) return Axis::kLatitude;
  if (HasWord(whole, {"e", "w", "east", "west"})) return Axis::kLongitude;
  return std::nullopt;
}

bool IsUnit(std::string_view text) {
  const Words words = WordsOf(text);
  if (words.size() > 2 || text.find_first_of("0123456789") != std::string_view::npos) return false;
  return (text.size() <= 5 && text.find('\xB0') != std::string_view::npos) ||  // Such as "(°N)".
         HasWord(words, {"mm", "cm", "m", "km", "ft", "mi", "px", "meter", "meters", "metre",
                         "metres", "feet", "deg", "degree", "degrees", "rad", "radian", "radians"});
}

bool IsOtherUnit(std::string_view text) {
  constexpr auto kUnits = std::to_array<std::string_view>(
      {"mg", "g", "kg", "lb",  "ms", "sec", "min", "h",  "ml", "l",
       "hz", "v", "kw", "kwh", "pa", "hpa", "db",  "kb", "mb", "gb"});
  // A capital S would be the south.
  return IsOneOf(WithoutBrackets(text), kUnits) || WithoutBrackets(text) == "s" ||
         WithoutBrackets(text) == "%";
}

bool IsDashOrEmpty(std::string_view text) {
  text = WithoutBrackets(text);
  return text.find_first_not_of("-:") == std::string_view::npos || text == "\u2013" ||
         text == "\u2014";
}

bool NamesRadians(std::string_view name) {
  return HasWord(WordsOf(name), {"rad", "radian", "radians"});
}

// Only the unit or the last word counts, since "west_longitude" may be the edge of a box.
bool NamesSouthOrWest(std::string_view name) {
  const std::string lower = absl::AsciiStrToLower(std::string(name));
  const size_t unit =
      std::min({lower.find_first_of("(["), lower.find("\u00B0"), lower.find("deg")});
  Words words = WordsOf(unit == std::string::npos ? name : name.substr(unit));
  if (unit == std::string::npos && !words.empty()) words.erase(words.begin(), words.end() - 1);
  // Such as "(negative west)", and the m of "(d m s)".
  const bool is_convention =
      lower.find('-', unit) != std::string::npos ||
      HasWord(words, {"n", "north", "e", "east", "neg", "negative", "minus", "m"});
  return HasWord(words, {"s", "south", "w", "west"}) && !is_convention;
}

}  // namespace farpoint::formats
