#include "client/formats/cell_values.h"

#include <algorithm>
#include <array>
#include <span>

#include "absl/strings/ascii.h"
#include "absl/strings/str_replace.h"
#include "client/formats/number.h"
#include "client/formats/pieces.h"

namespace farpoint::formats {
namespace {

constexpr size_t kNowhere = std::string_view::npos;
constexpr std::string_view kSpaces = " \t\r\n";

// Takes a hemisphere's letter off either end of lower-case text. In 40d42m46s, the s stands for
// seconds, unless it alone was a capital.
char TakeHemisphere(std::string& text, std::string_view typed) {
  constexpr std::string_view kLetters = "nsew";
  if (text.empty()) return 0;
  const char first = text.front();
  const char last = text.back();
  const bool is_capital = typed.ends_with('S') && typed.find('m') != kNowhere;
  const bool ends_in_seconds = last == 's' && !is_capital && text.find('m') != kNowhere &&
                               text.find('s') + 1 == text.size() &&
                               text.find('m') + 2 < text.size();
  if (kLetters.find(first) != kNowhere) {
    text.erase(0, 1);
    return first;
  }
  if (kLetters.find(last) == kNowhere || ends_in_seconds) return 0;
  text.pop_back();
  return last;
}

void SplitAt(std::string_view text, std::string_view separators,
             std::vector<std::string_view>& parts) {
  ForEachPiece(text, separators, [&](std::string_view piece) {
    // An empty part between commas is a missing value, but not after the last one.
    const bool may_be_empty = separators != kSpaces && piece.end() != text.end();
    if (may_be_empty || !Trim(piece).empty()) parts.push_back(Trim(piece));
  });
}

void SplitItems(std::string_view text, std::vector<std::string_view>& parts) {
  const size_t hemisphere = text.find_first_of("NS");
  if (text.find(';') != kNowhere || text.find(',') != kNowhere) {
    SplitAt(text, text.find(';') != kNowhere ? ";" : ",", parts);
  } else if (hemisphere != kNowhere && (text.ends_with('E') || text.ends_with('W'))) {
    parts = {text.substr(0, hemisphere + 1), Trim(text.substr(hemisphere + 1))};
  } else {
    SplitAt(text, kSpaces, parts);
  }
  for (std::string_view& part : parts) {  // As in np.float32(0.5), or '0.5'.
    if (part.starts_with("np.") && part.ends_with(')'))
      part = part.substr(0, part.size() - 1).substr(part.find('(') + 1);
    if (part.size() > 2 && (part[0] == '\'' || part[0] == '"') && part.back() == part[0])
      part = part.substr(1, part.size() - 2);
  }
}

bool SplitWkt(std::string_view text, std::vector<std::string_view>& parts) {
  const size_t open = text.find('(');
  if (open == kNowhere || open == 0 || !text.ends_with(')')) return false;
  std::string kind = absl::AsciiStrToLower(std::string(text.substr(0, open)));
  if (kind.starts_with("srid=")) kind.erase(0, kind.find(';') + 1);
  kind = absl::StrReplaceAll(kind, {{" ", ""}, {"\u00A0", ""}});
  const bool is_multi = kind.starts_with("multi");  // QGIS may wrap each point in one.
  if (is_multi) kind.erase(0, 5);
  if (kind != "point" && kind != "pointz" && kind != "pointm" && kind != "pointzm") return false;
  const std::string_view inside = text.substr(open + 1, text.size() - open - 2);
  if (is_multi && inside.find(',') != kNowhere) return false;
  SplitAt(inside, " \t\r\n\u00A0()", parts);
  std::erase(parts, "");
  if (kind.ends_with('m') && !parts.empty()) parts.pop_back();  // A measure is no coordinate.
  return true;
}

bool SplitGeoJson(std::string_view text, std::vector<std::string_view>& parts) {
  if (!text.starts_with('{') ||
      (text.find("\"Point\"") == kNowhere && text.find("'Point'") == kNowhere))
    return false;
  const size_t open = text.find_first_of("[(", text.find("coordinates"));
  if (open == kNowhere) return false;
  SplitAt(text.substr(0, text.find_first_of("])", open)).substr(open + 1), ",", parts);
  return true;
}

}  // namespace

std::optional<Degrees> ParseDegrees(std::string_view text) {
  constexpr size_t kLongest = 64;
  if (text.size() > kLongest) return std::nullopt;
  std::string plain =
      absl::StrReplaceAll(absl::AsciiStrToLower(std::string(Trim(text))), {{"\u00B0", "d"},
                                                                           {"\u00BA", "d"},
                                                                           {"\u02DA", "d"},
                                                                           {"\xB0", "d"},
                                                                           {"\xBA", "d"},
                                                                           {"deg", "d"},
                                                                           {"\u2032", "'"},
                                                                           {"\u2019", "'"},
                                                                           {"\u00B4", "'"},
                                                                           {"\x92", "'"},
                                                                           {"\u2033", "\""},
                                                                           {"\u201D", "\""},
                                                                           {"\x94", "\""},
                                                                           {"''", "\""},
                                                                           {"\u2212", "-"},
                                                                           {"\u00A0", " "},
                                                                           {"\xA0", " "},
                                                                           {",", "."}});
  const char hemisphere = TakeHemisphere(plain, Trim(text));
  std::string_view rest = Trim(plain);
  const bool is_negative = rest.starts_with('-') || hemisphere == 's' || hemisphere == 'w';
  if (rest.starts_with('-') || rest.starts_with('+')) rest.remove_prefix(1);

  constexpr auto kMarks = std::to_array<std::string_view>({"d:", "'m:", "\"s"});
  Degrees degrees;
  double per_degree = 1;
  for (const std::string_view marks : kMarks) {
    const std::string_view digits = rest.substr(0, rest.find_first_not_of("0123456789."));
    const std::optional<double> part = ParsePlainNumber(digits);
    if (!part || (per_degree > 1 && *part >= 60)) return std::nullopt;
    degrees.value += *part / per_degree;
    per_degree *= 60;
    rest = Trim(rest.substr(digits.size()));
    if (!rest.empty() && marks.find(rest[0]) != kNowhere) rest = Trim(rest.substr(1));
    if (rest.empty() || digits.find('.') != kNowhere) break;
  }
  if (!rest.empty()) return std::nullopt;
  if (is_negative) degrees.value = -degrees.value;
  if (hemisphere != 0)
    degrees.axis = hemisphere == 'n' || hemisphere == 's' ? Axis::kLatitude : Axis::kLongitude;
  return degrees;
}

ListForm SplitList(std::string_view text, std::vector<std::string_view>& parts) {
  parts.clear();
  text = Trim(text);
  if (SplitWkt(text, parts) || SplitGeoJson(text, parts)) return ListForm::kGeometry;
  if ((text.starts_with("array([") || text.starts_with("tensor([")) && text.find(']') != kNowhere)
    text = text.substr(0, text.rfind(']') + 1).substr(text.find('['));
  const std::string ends = text.size() < 2 ? "" : std::string{text.front(), text.back()};
  const bool is_enclosed = ends == "()" || ends == "[]" || ends == "{}";
  SplitItems(is_enclosed ? Trim(text.substr(1, text.size() - 2)) : text, parts);
  return !is_enclosed ? ListForm::kBare : ends == "()" ? ListForm::kTuple : ListForm::kBrackets;
}

bool LooksLikeDegrees(std::string_view text) {
  const std::optional<Degrees> degrees = ParseDegrees(text);
  return degrees && (!std::ranges::all_of(text, absl::ascii_isascii) ||
                     (degrees->axis && text.find_first_of(".,':") != kNowhere));
}

bool LooksLikeList(ListForm form, const std::vector<std::string_view>& parts) {
  const auto first_parts = std::span(parts).first(std::min<size_t>(parts.size(), 3));
  const auto is_coordinate = [](std::string_view part) {
    return LooksNumeric(part) || LooksLikeDegrees(part);
  };
  const auto is_whole = [](std::string_view part) {
    return std::ranges::all_of(part, absl::ascii_isdigit);
  };
  // Bare whole numbers may well be a date or a telephone number.
  return !parts.empty() && std::ranges::all_of(first_parts, is_coordinate) &&
         (form != ListForm::kBare || (parts.size() > 1 && !std::ranges::all_of(parts, is_whole)));
}

bool LooksLikeValue(std::string_view text) {
  constexpr size_t kShortestHash = 16;
  std::vector<std::string_view> parts;
  return LooksNumeric(text) || LooksLikeDegrees(text) ||
         LooksLikeList(SplitList(text, parts), parts) ||
         (text.size() >= kShortestHash && LooksLikeHex(text));
}

std::optional<std::string> BitsOfHex(std::string_view hex) {
  if (hex.starts_with("0x") || hex.starts_with("0X") || hex.starts_with("\\x"))
    hex.remove_prefix(2);
  std::string bits;
  for (const char digit : hex) {
    if (!absl::ascii_isxdigit(digit)) return std::nullopt;
    const int value =
        absl::ascii_isdigit(digit) ? digit - '0' : absl::ascii_tolower(digit) - 'a' + 10;
    for (int bit = 3; bit >= 0; --bit) bits += ((value >> bit) & 1) != 0 ? '1' : '0';
  }
  return bits;
}

bool LooksLikeHex(std::string_view text) {
  const bool is_binary =
      text.starts_with("0b") && PackBits(text.substr(2));  // As Python writes it.
  return !std::ranges::all_of(text, absl::ascii_isdigit) && !is_binary && BitsOfHex(text);
}

std::optional<std::string> PackBits(std::string_view bits) {
  std::string packed((bits.size() + 7) / 8, 0);
  for (size_t bit = 0; bit < bits.size(); ++bit) {
    if (bits[bit] != '0' && bits[bit] != '1') return std::nullopt;
    if (bits[bit] == '1')
      packed[bit / 8] = static_cast<char>(packed[bit / 8] | (0x80 >> (bit % 8)));
  }
  return packed;
}

}  // namespace farpoint::formats
