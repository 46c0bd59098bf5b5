// What can be wrong with a file.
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

// One row is at fault, so the rest can still be read.
inline absl::Status BadRow(std::string_view message) { return Error(kInvalidPoint, message); }
inline bool IsBadRow(const absl::Status& status) { return ReasonOf(status) == kInvalidPoint.name; }

// The file is damaged or ambiguous, so reading must stop.
inline absl::Status BadFile(std::string_view message) { return Error(kInvalidField, message); }

}  // namespace farpoint::formats
