#pragma once

#include <optional>
#include <string>
#include <vector>

namespace farpoint::formats {

// How to read a file, as given by the flags of the same names. What is left unset is detected from
// the file.
struct ReadOptions {
  std::string input_format;
  std::string encoding;
  char delimiter = 0;  // ' ' for any run of spaces and tabs.
  char decimal = 0;
  std::optional<bool> header;
  std::optional<bool> quotes;  // Whether they enclose fields, rather than being text.
  std::string records;         // The JSON key that holds them; "." for an object of them by id.
  bool longitude_first = false;
  bool hex = false;
  // Columns go by name, in any case, or by position from 1.
  std::string id_column;
  std::vector<std::string> columns;
  std::vector<std::string> tag_columns;
  std::string ids_file;
  bool row_ids = false;  // Whether a point's id is the number of its row, from 0.
  bool skip_bad_rows = false;
  // Strips the leading apostrophes that `export --spreadsheet` adds.
  bool spreadsheet = false;

  bool GivesIds() const { return row_ids || !ids_file.empty(); }
};

}  // namespace farpoint::formats
