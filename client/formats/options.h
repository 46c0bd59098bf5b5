#pragma once

#include <optional>
#include <string>
#include <vector>

namespace farpoint::formats {

// What the user says of a file, each by the flag of its name. The rest is found out from the file.
struct ReadOptions {
  std::string input_format;
  std::string encoding;
  char delimiter = 0;  // ' ' for any run of spaces and tabs.
  char decimal = 0;
  std::optional<bool> header;
  // Columns go by name, in any case, or by position from 1.
  std::string id_column;
  std::vector<std::string> columns;
  std::vector<std::string> tag_columns;
  std::string ids_file;
  bool skip_bad_rows = false;
  // Takes off the apostrophes that an export for a spreadsheet put on.
  bool spreadsheet = false;
};

}  // namespace farpoint::formats
