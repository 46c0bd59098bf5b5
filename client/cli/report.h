#pragma once

#include <array>
#include <cstdint>
#include <string>
#include <utility>
#include <vector>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "client/cli/value.h"

namespace farpoint::cli {

enum class OutputFormat : uint8_t { kTable, kCsv, kJson };

struct OutputOptions {
  OutputFormat format = OutputFormat::kTable;
  bool spreadsheet = false;  // It implies CSV, unless JSON was asked for.
};

// Named values, in order.
using Fields = std::vector<std::pair<std::string, Value>>;

// Writes rows to standard output as they come, in bounded memory.
//
// A table ends with the caption given to Finish(). JSON is one object: the rows under `rows_name`,
// and then the fields given to Finish(). CSV is the header and the rows alone.
class Report {
 public:
  Report(const OutputOptions& options, std::string rows_name, std::vector<std::string> columns);

  absl::Status Add(const std::vector<Value>& row);
  bool is_csv() const { return options_.format == OutputFormat::kCsv; }
  // Adds many rows of CSV, which is quicker. While one part of them is written out, other threads
  // call `append` to format the next ones.
  absl::Status AddCsv(size_t parts,
                      absl::FunctionRef<void(size_t part, fmt::memory_buffer&)> append);
  // Appends a row as Add() would write it in CSV.
  void AppendCsv(const std::vector<Value>& row, fmt::memory_buffer& text) const;
  absl::Status Finish(const Fields& fields, const std::string& caption = "");
  // Writes out the header and all rows so far, as a table or as CSV. More may follow.
  absl::Status FlushRows();
  // Whether this many rows in all would still leave the output empty, as a table's first page does.
  bool HoldsBack(uint64_t rows) const;

 private:
  static constexpr size_t kCsvParts = 3;  // So many are formatted or written at once.

  void Begin();
  void WriteCsv(const std::vector<Value>& row) const;
  void FlushTable();

  OutputOptions options_;
  std::string rows_name_;
  std::vector<std::string> columns_;
  bool has_begun_ = false;
  uint64_t rows_ = 0;
  std::array<fmt::memory_buffer, kCsvParts> csv_parts_;  // Kept for their memory.
  // A table is aligned a page at a time, and its columns only widen.
  std::vector<std::vector<std::string>> page_;
  std::vector<size_t> widths_;
  std::vector<bool> is_text_;
};

// Writes a result that has no rows: as a JSON object, as one row of CSV, or for people as
// `sentence` or, if that is empty, as a line for each field.
absl::Status Print(const OutputOptions& options, const Fields& fields,
                   const std::string& sentence = "");

// Returns the fields as the members of a JSON object, without its braces.
std::string JsonMembers(const Fields& fields);

// Writes out what was printed so far. A table still holds back its rows, to fit its columns to
// them.
absl::Status Flush();

}  // namespace farpoint::cli
