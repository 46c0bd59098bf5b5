#include "client/formats/number.h"

#include <fast_float/fast_float.h>
#include <fmt/core.h>

#include <algorithm>
#include <charconv>
#include <string>

#include "absl/strings/ascii.h"
#include "absl/strings/str_replace.h"
#include "client/formats/problem.h"

namespace farpoint::formats {
namespace {

char OtherMark(char mark) { return mark == '.' ? ',' : '.'; }

// Removes the thousands separators from `digits`. Returns false if they do not make groups of
// three.
bool StripThousands(std::string& digits, char separator) {
  const size_t first = digits.find(separator);
  if (first == std::string::npos) return true;
  if (first == 0 || first > 3 || digits[0] == '0' || (digits.size() - first) % 4 != 0) return false;
  for (size_t at = first; at < digits.size(); ++at) {
    if ((digits[at] == separator) != ((at - first) % 4 == 0)) return false;
  }
  std::erase(digits, separator);
  return true;
}

std::optional<double> ParseWith(std::string_view text, char mark) {
  // Normalizes typographic minus signs, and the spaces and apostrophes that group digits.
  std::string number = absl::StrReplaceAll(std::string(Trim(text)), {{"\u2212", "-"},
                                                                     {"\u2013", "-"},
                                                                     {"\u00A0", " "},
                                                                     {"\u202F", " "},
                                                                     {"\u2009", " "},
                                                                     {"\xA0", " "},
                                                                     {"'", " "},
                                                                     {"\u2019", " "}});
  const size_t begin = number.starts_with('-') || number.starts_with('+') ? 1 : 0;
  const size_t end = std::min(number.find(mark), number.size());
  std::string whole = number.substr(begin, end - begin);
  if (!StripThousands(whole, ' ') || !StripThousands(whole, OtherMark(mark))) return std::nullopt;
  if (end < number.size()) number[end] = '.';
  return ParsePlainNumber(number.replace(begin, end - begin, whole));
}

}  // namespace

std::string_view Trim(std::string_view text) {
  constexpr std::string_view kNoBreak = "\u00A0";
  while (!text.empty() && (absl::ascii_isspace(text.front()) || text.starts_with(kNoBreak))) {
    text.remove_prefix(text.starts_with(kNoBreak) ? kNoBreak.size() : 1);
  }
  while (!text.empty() && (absl::ascii_isspace(text.back()) || text.ends_with(kNoBreak))) {
    text.remove_suffix(text.ends_with(kNoBreak) ? kNoBreak.size() : 1);
  }
  return text;
}

std::optional<double> ParsePlainNumber(std::string_view text) {
  if (text.starts_with('+') && !text.starts_with("+-")) text.remove_prefix(1);
  double number = 0;
  const auto [end, error] = fast_float::from_chars(text.begin(), text.end(), number);
  return error == std::errc() && end == text.end() ? std::optional(number) : std::nullopt;
}

std::optional<uint64_t> ParsePlainUint(std::string_view text) {
  uint64_t number = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), number);
  if (error != std::errc() || end != text.end() || (text.size() > 1 && text[0] == '0'))
    return std::nullopt;
  return number;
}

bool LooksNumeric(std::string_view text) {
  if (std::ranges::none_of(text, absl::ascii_isdigit)) return false;
  return ParsePlainNumber(text) || ParseWith(text, '.') || ParseWith(text, ',');
}

void NumberReader::Learn(std::string_view text) {
  if (text.find_first_of(".,") == std::string_view::npos) return;
  const bool as_point = ParseWith(text, '.').has_value();
  if (as_point == ParseWith(text, ',').has_value()) return;
  const char mark = as_point ? '.' : ',';
  if (mark_ == 0) mark_ = mark;
  if (mark_ == mark && text.find(OtherMark(mark)) != std::string_view::npos) groups_ = true;
}

absl::StatusOr<double> NumberReader::Read(std::string_view text) {
  if (mark_ == '.' || text.find('.') == std::string_view::npos) {
    if (const std::optional<double> plain = ParsePlainNumber(text)) [[likely]]
      return *plain;
  }
  if (mark_ == 0 || text.find(OtherMark(mark_)) != std::string_view::npos) Learn(text);
  char mark = mark_;
  if (mark == 0) {
    mark = text.find(',') == std::string_view::npos ? '.' : ',';
    const bool usual = mark == (hints_.semicolons ? ',' : '.');
    if (!usual && !hints_.below_thousand && ParseWith(text, '.') != ParseWith(text, ',')) {
      return BadFile(
          fmt::format("{} could have a decimal mark or a thousands separator; pass --decimal point "
                      "or --decimal comma",
                      Quote(text)));
    }
  }
  const std::optional<double> number = ParseWith(text, mark);
  if (number && (groups_ || text.find(OtherMark(mark)) == std::string_view::npos)) return *number;
  if (!LooksNumeric(text)) return BadRow(fmt::format("{} is not a number", Quote(text)));
  return BadRow(fmt::format(
      "{} does not go with the decimal {} of the other numbers; mend it, or pass --decimal",
      Quote(text), mark == '.' ? "point" : "comma"));
}

}  // namespace farpoint::formats
