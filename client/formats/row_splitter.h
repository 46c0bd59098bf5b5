#pragma once

#include <csv.h>

#include <optional>
#include <span>
#include <string>
#include <vector>

#include "client/formats/record.h"
#include "client/formats/source.h"

namespace farpoint::formats {

// Splits delimited text into rows of cells, with libcsv. Spaces around a cell are dropped, unless
// they are inside its quotes.
class RowSplitter {
 public:
  // A delimiter of ' ' stands for any run of spaces and tabs. `quotes` says whether they enclose
  // fields. If it is unset they do, unless that would join what look like whole rows.
  RowSplitter(Source& source, char delimiter, std::optional<bool> quotes);
  RowSplitter(const RowSplitter&) = delete;
  RowSplitter& operator=(const RowSplitter&) = delete;
  ~RowSplitter() { csv_free(&parser_); }

  // Returns the next row that is not blank, valid until the next call. Empty at the end.
  absl::StatusOr<std::span<const Cell>> Next();
  // The line on which that row began, from 1.
  uint64_t line() const { return line_; }

 private:
  absl::StatusOr<bool> SplitWords();
  absl::StatusOr<bool> SplitFields();
  absl::StatusOr<bool> AreQuotesText(std::string_view line);
  void SplitPlainly(std::string_view line);
  void SplitUnquoted(std::string_view line);
  void MakeCells();
  bool HasProperQuotes(std::string_view row) const;

  Source& source_;
  char delimiter_;
  std::optional<bool> quotes_;
  size_t widest_ = 0;  // Of the rows so far.
  csv_parser parser_{};
  uint64_t line_ = 0;
  std::vector<Cell> cells_;
  std::string fields_;        // The current row's fields, concatenated.
  std::vector<size_t> ends_;  // Where each of them ends.
  bool row_ended_ = false;
};

}  // namespace farpoint::formats
