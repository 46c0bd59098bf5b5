// Reads the formats that are rows of plain text: CSV and its kin, XYZ, and one string a line.
#include <fmt/core.h>

#include <array>

#include "client/formats/column_names.h"
#include "client/formats/dialect.h"
#include "client/formats/number.h"
#include "client/formats/readers.h"
#include "client/formats/row_splitter.h"

namespace farpoint::formats {
namespace {

constexpr size_t kSniffedBytes = 1 << 20;

absl::StatusOr<Dialect> Sniff(const Input& input, std::string_view delimiters) {
  ReadOptions options = input.options;
  ASSIGN_OR_RETURN(std::string_view sample, input.source.Peek(kSniffedBytes));
  // Excel may name the delimiter in a first line such as "sep=;".
  if (const std::string_view first = sample.substr(0, sample.find_first_of("\r\n"));
      first.size() == 5 && first.starts_with("sep=")) {
    if (options.delimiter == 0) options.delimiter = first.back();
    RETURN_IF_ERROR(input.source.TakeLine().status());
    ASSIGN_OR_RETURN(sample, input.source.Peek(kSniffedBytes));
  }
  if (const size_t end = sample.find_last_of("\r\n"); sample.size() >= kSniffedBytes)
    sample = sample.substr(0, end);
  ASSIGN_OR_RETURN(Dialect dialect, SniffDialect(sample, delimiters, options));
  dialect.last_skipped_line += input.source.lines_taken();
  return dialect;
}

// Returns the coordinate columns of an XYZ file, which may also hold colours or normals: those
// named x, y and z or, without a header, the first three. Empty if the header lacks one of them.
std::vector<size_t> AxesOfXyz(const std::vector<std::string>& names) {
  if (names.empty()) return {0, 1, 2};
  std::vector<size_t> axes;
  for (const std::string_view axis : kAxisNames) {
    const auto column = std::ranges::find(names, axis, NormalizeName);
    if (column == names.end()) return {};
    axes.push_back(column - names.begin());
  }
  return axes;
}

absl::Status ReadRows(const Input& input, std::string_view delimiters, bool is_xyz) {
  ASSIGN_OR_RETURN(const Dialect dialect, Sniff(input, delimiters));
  if (dialect.title_rows > 0) {
    input.sink.Note(fmt::format(
        "passed over {} above the {}",
        dialect.title_rows == 1 ? "a title" : fmt::format("{} rows of titles", dialect.title_rows),
        dialect.names.empty() ? "data" : "header"));
  }
  Schema schema{.semicolons = dialect.delimiter == ';'};
  for (const std::string& name : dialect.names) {
    // Each name gets a decoder of its own, because a name is too little evidence to fix the
    // encoding of the data.
    TextDecoder own;
    schema.names.emplace_back(own.Decode(name).value_or(name));
  }
  const std::vector<size_t> axes = is_xyz ? AxesOfXyz(schema.names) : std::vector<size_t>();
  RowSplitter splitter(input.source, dialect.delimiter);
  uint64_t comments = 0;
  while (true) {
    ASSIGN_OR_RETURN(const std::span<const Cell> cells, splitter.Next());
    if (cells.empty()) break;
    if (splitter.line() <= dialect.last_skipped_line) continue;
    if (dialect.delimiter == ' ' && cells[0].text.starts_with('#')) {
      ++comments;
      continue;
    }
    if (cells.size() == 1 && cells[0].text == "\x1A") continue;  // DOS's end-of-file mark.
    // The axes apply only once a row has three cells, so that a file of x and y still loads.
    if (schema.axes.empty() && cells.size() >= 3) schema.axes = axes;
    RETURN_IF_ERROR(input.sink.Add(schema, cells, {splitter.line()}));
  }
  if (comments > 0)
    input.sink.Note(fmt::format("passed over the lines that begin with #: {}", comments));
  return absl::OkStatus();
}

}  // namespace

absl::Status ReadDelimited(const Input& input) { return ReadRows(input, "\t;|, ", false); }

absl::Status ReadXyz(const Input& input) { return ReadRows(input, " ;,", true); }

absl::Status ReadLines(const Input& input) {
  const Schema schema{.names = {"text"}};
  uint64_t trimmed = 0;
  while (true) {
    ASSIGN_OR_RETURN(const std::string_view line, input.source.TakeLine());
    if (line.empty()) break;
    const std::string_view text = Trim(line);
    if (text.empty() || text == "\x1A") continue;
    if (text.size() < line.find_last_not_of("\r\n") + 1) ++trimmed;
    RETURN_IF_ERROR(
        input.sink.Add(schema, std::array{Cell::Text(text)}, {input.source.lines_taken()}));
  }
  if (trimmed > 0)
    input.sink.Note(fmt::format(
        "took the spaces off the ends of {} lines; quoted CSV and JSON keep them", trimmed));
  return absl::OkStatus();
}

}  // namespace farpoint::formats
