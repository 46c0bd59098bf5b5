// Numbers as people and spreadsheets write them.
#pragma once

#include <cstdint>
#include <optional>
#include <string_view>

#include "absl/status/statusor.h"

namespace farpoint::formats {

// Without spaces at either end, no-break ones included.
std::string_view Trim(std::string_view text);

// A number as programs write it, with a decimal point.
std::optional<double> ParsePlainNumber(std::string_view text);
// Digits alone, without a zero in front.
std::optional<uint64_t> ParsePlainUint(std::string_view text);
// The same, or with the ".0" that a whole number gets in a column of floats.
inline std::optional<uint64_t> ParseUintId(std::string_view text) {
  return ParsePlainUint(text.substr(0, text.size() - (text.ends_with(".0") ? 2 : 0)));
}

// Whether the text is a number under either decimal mark.
bool LooksNumeric(std::string_view text);

// Reads the numbers of one file, which has one decimal mark. "1,234" could have either, so the
// reader learns the mark from the numbers that leave no doubt.
class NumberReader {
 public:
  struct Hints {
    char mark = 0;                // '.' or ',' if the user said so.
    bool semicolons = false;      // The file's delimiter, which goes with decimal commas.
    bool below_thousand = false;  // As degrees are.
  };

  explicit NumberReader(const Hints& hints)
      : hints_(hints), mark_(hints.mark), groups_(hints.mark != 0) {}

  void Learn(std::string_view text);
  // It learns from `text` too. The result may be infinite or NaN.
  absl::StatusOr<double> Read(std::string_view text);

 private:
  Hints hints_;
  char mark_;
  bool groups_;  // Whether the other mark is known to group thousands.
};

}  // namespace farpoint::formats
