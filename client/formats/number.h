// Parses numbers as programs, people and spreadsheets write them.
#pragma once

#include <cstdint>
#include <optional>
#include <string_view>

#include "absl/status/statusor.h"

namespace farpoint::formats {

// Strips white space from both ends, no-break spaces included.
std::string_view Trim(std::string_view text);

// Parses a number with a decimal point and no thousands separators.
std::optional<double> ParsePlainNumber(std::string_view text);
// Parses a whole number of digits alone. It refuses a leading zero, as in 00501.
std::optional<uint64_t> ParsePlainUint(std::string_view text);
// Strips the ".0" that a whole number gets in a column of floats.
inline std::string_view WithoutPointZero(std::string_view text) {
  return text.substr(0, text.size() - (text.ends_with(".0") ? 2 : 0));
}
inline std::optional<uint64_t> ParseUintId(std::string_view text) {
  return ParsePlainUint(WithoutPointZero(text));
}

// Whether the text is a number under either decimal mark.
bool LooksNumeric(std::string_view text);

// Reads the numbers of one file, which has one decimal mark. "1,234" could have either, so the
// reader learns the mark from the numbers that leave no doubt.
class NumberReader {
 public:
  struct Hints {
    char mark = 0;                // '.' or ',' if the user said so.
    bool semicolons = false;      // Semicolons delimit the file, which suggests decimal commas.
    bool below_thousand = false;  // The values are below 1000, so none has a thousands separator.
  };

  explicit NumberReader(const Hints& hints)
      : hints_(hints), mark_(hints.mark), groups_(hints.mark != 0) {}

  // Notes the decimal mark of `text`, if it is a number under only one of the two.
  void Learn(std::string_view text);
  // Parses a number, and learns from it as Learn() does. The result may be infinite or NaN.
  absl::StatusOr<double> Read(std::string_view text);

 private:
  Hints hints_;
  char mark_;
  bool groups_;  // Whether the other mark is known to group thousands.
};

}  // namespace farpoint::formats
