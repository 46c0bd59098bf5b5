#include "client/formats/row_splitter.h"

#include <fmt/core.h>

#include <algorithm>

#include "client/formats/number.h"

namespace farpoint::formats {

RowSplitter::RowSplitter(Source& source, char delimiter) : source_(source), delimiter_(delimiter) {
  csv_init(&parser_, CSV_REPALL_NL);
  csv_set_delim(&parser_, delimiter);
  csv_set_blk_size(&parser_, 1 << 16);
}

absl::StatusOr<std::span<const Cell>> RowSplitter::Next() {
  do {
    cells_.clear();
    line_ = source_.lines_taken() + 1;
    ASSIGN_OR_RETURN(const bool more, delimiter_ == ' ' ? SplitWords() : SplitFields());
    if (!more) return std::span<const Cell>();
  } while (std::ranges::all_of(cells_, [](const Cell& cell) { return Trim(cell.text).empty(); }));
  return cells_;
}

absl::StatusOr<bool> RowSplitter::SplitWords() {
  constexpr std::string_view kSpaces = " \t\r\n";
  ASSIGN_OR_RETURN(const std::string_view line, source_.TakeLine());
  for (size_t begin = line.find_first_not_of(kSpaces); begin != std::string_view::npos;) {
    const size_t end = line.find_first_of(kSpaces, begin);
    cells_.push_back(Cell::Text(line.substr(begin, end - begin)));
    begin = line.find_first_not_of(kSpaces, end);
  }
  return !line.empty();
}

absl::StatusOr<bool> RowSplitter::SplitFields() {
  const auto on_field = [](void* bytes, size_t size, void* self) {
    auto& splitter = *static_cast<RowSplitter*>(self);
    splitter.fields_.append(static_cast<const char*>(bytes), size);
    splitter.ends_.push_back(splitter.fields_.size());
  };
  const auto on_row = [](int /*terminator*/, void* self) {
    static_cast<RowSplitter*>(self)->row_ended_ = true;
  };
  const auto open_quote = [&] {
    return BadFile(
        fmt::format("line {}: a quote opens and is not closed at the end of a field", line_));
  };
  fields_.clear();
  ends_.clear();
  std::string several_lines;
  for (row_ended_ = false; !row_ended_;) {
    ASSIGN_OR_RETURN(const std::string_view line, source_.TakeLine());
    if (line.empty()) return several_lines.empty() ? absl::StatusOr<bool>(false) : open_quote();
    csv_parse(&parser_, line.data(), line.size(), on_field, on_row, this);
    if (!line.ends_with('\n') && !line.ends_with('\r'))
      csv_parse(&parser_, "\n", 1, on_field, on_row, this);
    if (!row_ended_ || !several_lines.empty()) several_lines += line;
    if (several_lines.size() > Source::kMaxRecordBytes) return open_quote();
  }
  // Checks the quotes strictly only in a row that spans lines. A stray quote is harmless within a
  // line, but one that joins lines would swallow rows.
  if (!several_lines.empty() && !HasProperQuotes(several_lines)) return open_quote();
  size_t begin = 0;
  for (const size_t end : ends_) {
    cells_.push_back(Cell::Text(std::string_view(fields_).substr(begin, end - begin)));
    begin = end;
  }
  return true;
}

bool RowSplitter::HasProperQuotes(std::string_view row) const {
  csv_parser strict{};
  csv_init(&strict, CSV_STRICT);
  csv_set_delim(&strict, delimiter_);
  const bool proper =
      csv_parse(&strict, row.data(), row.size(), nullptr, nullptr, nullptr) == row.size();
  csv_free(&strict);
  return proper;
}

}  // namespace farpoint::formats
