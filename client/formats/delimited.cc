// Reads the formats that are rows of plain text: CSV and its kin, XYZ, PTS, and one string a line.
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

enum class Flavor : uint8_t { kTable, kXyz, kPts };

// A scanner's PTS has the count of each scan before it. That of facial landmarks has a few keys,
// and braces around its points.
bool IsPtsHeading(std::string_view line) {
  const std::string text = absl::AsciiStrToLower(std::string(Trim(line)));
  const std::string_view first = std::string_view(text).substr(0, text.find_last_not_of(",;") + 1);
  return ParsePlainUint(first) || first == "{" || first == "}" || text.starts_with("version:") ||
         text.starts_with("n_points:");
}

absl::Status ReadRows(const Input& input, Flavor flavor) {
  ASSIGN_OR_RETURN(const Dialect dialect,
                   Sniff(input, flavor == Flavor::kTable ? "\t;|, " : " ;,"));
  if (dialect.title_rows > 0) {
    input.sink.Note(fmt::format(
        "passed over {} above the {}",
        dialect.title_rows == 1 ? "a title" : fmt::format("{} rows of titles", dialect.title_rows),
        dialect.names.empty() ? "data" : "header"));
  }
  if (dialect.has_units) input.sink.Note("took the row below the header as units");
  Schema schema{.semicolons = dialect.delimiter == ';'};
  for (const std::string& name : dialect.names) {
    // Each name gets a decoder of its own, because a name is too little evidence to fix the
    // encoding of the data.
    TextDecoder own;
    schema.names.emplace_back(own.Decode(name).value_or(name));
  }
  const std::vector<size_t> axes =
      flavor != Flavor::kTable ? AxesOfXyz(schema.names) : std::vector<size_t>();
  RowSplitter splitter(input.source, dialect.delimiter, input.options.quotes);
  uint64_t comments = 0;
  while (true) {
    ASSIGN_OR_RETURN(const std::span<const Cell> cells, splitter.Next());
    if (cells.empty()) break;
    if (splitter.line() <= dialect.last_skipped_line) continue;
    if (dialect.delimiter == ' ' && cells[0].text.starts_with('#')) {
      ++comments;
      continue;
    }
    if (flavor == Flavor::kPts && (cells.size() == 1 || cells[1].IsEmpty()) &&
        IsPtsHeading(cells[0].text))
      continue;
    // DOS's end-of-file mark, and the end of a Markdown block, whose start passes for a title.
    if (cells.size() == 1 &&
        (cells[0].text == "\x1A" || (cells[0].text == "```" && dialect.title_rows > 0)))
      continue;
    // The axes apply only once a row has three cells, so that a file of x and y still loads.
    if (schema.axes.empty() && cells.size() >= 3) schema.axes = axes;
    RETURN_IF_ERROR(input.sink.Add(schema, cells, {splitter.line()}));
  }
  if (comments > 0)
    input.sink.Note(fmt::format("passed over the lines that begin with #: {}", comments));
  return absl::OkStatus();
}

}  // namespace

absl::Status ReadDelimited(const Input& input) { return ReadRows(input, Flavor::kTable); }

absl::Status ReadXyz(const Input& input) { return ReadRows(input, Flavor::kXyz); }

absl::Status ReadPts(const Input& input) {
  while (true) {
    ASSIGN_OR_RETURN(const std::string_view start, input.source.Peek(64));
    const std::string_view line = start.substr(0, start.find_first_of("\r\n"));
    if (start.empty() || !(Trim(line).empty() || IsPtsHeading(line))) break;
    RETURN_IF_ERROR(input.source.TakeLine().status());
  }
  return ReadRows(input, Flavor::kPts);
}

absl::Status ReadLines(const Input& input) {
  const Schema schema{.names = {"text"}};
  uint64_t trimmed = 0;
  uint64_t rows = 0;
  std::array<uint64_t, 3> delimited{};
  constexpr std::string_view kDelimiters = "\t;,";
  while (true) {
    ASSIGN_OR_RETURN(const std::string_view line, input.source.TakeLine());
    if (line.empty()) break;
    const std::string_view text = Trim(line);
    if (text.empty() || text == "\x1A") continue;
    if (text.size() < line.find_last_not_of("\r\n") + 1) ++trimmed;
    ++rows;
    for (size_t kind = 0; kind < delimited.size(); ++kind)
      delimited[kind] += text.find(kDelimiters[kind]) == std::string_view::npos ? 0 : 1;
    RETURN_IF_ERROR(
        input.sink.Add(schema, std::array{Cell::Text(text)}, {input.source.lines_taken()}));
  }
  if (rows > 1 && std::ranges::max(delimited) == rows && input.options.input_format.empty())
    input.sink.Note("took each whole line as a text; if it is a table, pass --input-format csv");
  if (trimmed > 0)
    input.sink.Note(fmt::format(
        "took the spaces off the ends of {} lines; quoted CSV and JSON keep them", trimmed));
  return absl::OkStatus();
}

}  // namespace farpoint::formats
