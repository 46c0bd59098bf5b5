// Detects the delimiter, the header and any title rows from the start of a delimited file.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"
#include "client/formats/options.h"

namespace farpoint::formats {

struct Dialect {
  char delimiter = ',';
  // The column names, in the file's encoding. Empty if there is no header.
  std::vector<std::string> names;
  uint64_t title_rows = 0;         // Above the header, or above the data if there is none.
  bool has_units = false;          // Whether a row of units follows the header.
  uint64_t last_skipped_line = 0;  // Where the last row before the data begins, or 0.
};

// Detects the dialect of `sample`, the start of a file, which must not stop in the middle of a
// line. `delimiters` are those to try, the likeliest first.
absl::StatusOr<Dialect> SniffDialect(std::string_view sample, std::string_view delimiters,
                                     const ReadOptions& options);

}  // namespace farpoint::formats
