// The two kinds of error in a file, and the places that they name.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "base/errors.h"

namespace farpoint::formats {

// Where a record lies. Either number may be 0, for unknown.
struct Place {
  uint64_t line = 0;
  uint64_t ordinal = 0;  // Among the records, from 1.

  std::string ToString() const {
    std::string record = "record " + std::to_string(ordinal);
    if (line == 0) return record;
    return "line " + std::to_string(line) + (ordinal == 0 ? "" : " (" + record + ")");
  }
};

// An error in one row. The rest can still be read, so --skip-bad-rows may skip it.
inline absl::Status BadRow(std::string_view message) { return Error(kInvalidPoint, message); }
inline bool IsBadRow(const absl::Status& status) { return ReasonOf(status) == kInvalidPoint.name; }

// An error that stops the reading, because the file is damaged or ambiguous.
inline absl::Status BadFile(std::string_view message) { return Error(kInvalidField, message); }

}  // namespace farpoint::formats
