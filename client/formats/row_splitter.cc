#include "client/formats/row_splitter.h"

#include <fmt/core.h>

#include <algorithm>

#include "client/formats/number.h"
#include "client/formats/pieces.h"

namespace farpoint::formats {

namespace {

constexpr std::string_view kBlanks = " \t\r\n";

// If `line` begins with a word in quotes, appends what they enclose, and returns the word's length.
// R writes a quote inside as \", and others as "".
size_t AppendQuotedWord(std::string_view line, std::string& text) {
  const size_t before = text.size();
  for (size_t at = 1; line.starts_with('"') && at < line.size(); ++at) {
    const std::string_view rest = line.substr(at);
    if (rest[0] == '"' && (rest.size() == 1 || kBlanks.find(rest[1]) != std::string_view::npos))
      return at + 1;
    if (rest.starts_with("\\\"") || rest.starts_with("\"\"")) {
      ++at;
    } else if (rest[0] == '"') {
      break;
    }
    text += line[at];
  }
  text.resize(before);
  return 0;
}

std::vector<std::string_view> PlainFields(std::string_view line, char delimiter) {
  std::vector<std::string_view> fields;
  ForEachPiece(line, {&delimiter, 1},
               [&](std::string_view field) { fields.push_back(Trim(field)); });
  return fields;
}

}  // namespace

RowSplitter::RowSplitter(Source& source, char delimiter, std::optional<bool> quotes)
    : source_(source), delimiter_(delimiter), quotes_(quotes) {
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
  widest_ = std::max(widest_, cells_.size());
  return cells_;
}

absl::StatusOr<bool> RowSplitter::SplitWords() {
  ASSIGN_OR_RETURN(const std::string_view line, source_.TakeLine());
  const bool has_quotes = quotes_ != false && line.find('"') != std::string_view::npos;
  fields_.clear();
  ends_.clear();
  for (size_t begin = line.find_first_not_of(kBlanks); begin != std::string_view::npos;) {
    const size_t quoted = has_quotes ? AppendQuotedWord(line.substr(begin), fields_) : 0;
    const size_t end = quoted > 0 ? begin + quoted : line.find_first_of(kBlanks, begin);
    if (!has_quotes) {
      cells_.push_back(Cell::Text(line.substr(begin, end - begin)));
    } else {
      if (quoted == 0) fields_ += line.substr(begin, end - begin);
      ends_.push_back(fields_.size());
    }
    begin = line.find_first_not_of(kBlanks, end);
  }
  MakeCells();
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
        fmt::format("line {}: a quote opens and is not closed at the end of a field; if quotes are "
                    "text, pass --no-quotes",
                    line_));
  };
  fields_.clear();
  ends_.clear();
  std::string several_lines;
  for (row_ended_ = false; !row_ended_;) {
    ASSIGN_OR_RETURN(const std::string_view line, source_.TakeLine());
    if (line.empty()) return several_lines.empty() ? absl::StatusOr<bool>(false) : open_quote();
    if (quotes_ == false) {
      SplitPlainly(line);
      break;
    }
    const bool is_first_line = several_lines.empty();
    if (is_first_line && line.find('"') == std::string_view::npos) {
      SplitUnquoted(line);
      return true;
    }
    csv_parse(&parser_, line.data(), line.size(), on_field, on_row, this);
    if (!line.ends_with('\n') && !line.ends_with('\r'))
      csv_parse(&parser_, "\n", 1, on_field, on_row, this);
    if (!row_ended_ || !is_first_line) several_lines += line;
    // Two stray quotes may also join the fields of one line.
    if (is_first_line && !quotes_ && (!row_ended_ || ends_.size() < widest_)) {
      const std::string whole(line);
      ASSIGN_OR_RETURN(const bool is_text, AreQuotesText(whole));
      if (is_text) {
        csv_fini(&parser_, nullptr, nullptr, nullptr);
        SplitPlainly(whole);
        several_lines.clear();
      }
    }
    if (several_lines.size() > Source::kMaxRecordBytes) return open_quote();
  }
  // Checks the quotes strictly only in a row that spans lines. A stray quote is harmless within a
  // line, but one that joins lines would swallow rows.
  if (!several_lines.empty() && !HasProperQuotes(several_lines)) return open_quote();
  MakeCells();
  return true;
}

// For a line whose quotes take in its end or a delimiter. If it is a whole row without them, and so
// is the line that it would take in, then between tabs they are text, as in GeoNames' dumps.
// Between other delimiters, that is ambiguous.
absl::StatusOr<bool> RowSplitter::AreQuotesText(std::string_view line) {
  const std::vector<std::string_view> own = PlainFields(line, delimiter_);
  const bool is_whole_row = own.size() > 1 && (widest_ < 2 || own.size() == widest_);
  if (row_ended_) return is_whole_row && delimiter_ == '\t';
  ASSIGN_OR_RETURN(std::string_view rest, source_.Peek(1 << 16));
  rest.remove_prefix(std::min(rest.find_first_not_of("\r\n"), rest.size()));
  const auto next = PlainFields(rest.substr(0, rest.find_first_of("\r\n")), delimiter_);
  size_t shared_numbers = 0;
  for (size_t at = 0; at < std::min(own.size(), next.size()); ++at)
    shared_numbers += LooksNumeric(own[at]) && LooksNumeric(next[at]) ? 1 : 0;
  if (delimiter_ == '\t')
    return shared_numbers >= 2 || (is_whole_row && (rest.empty() || next.size() == own.size()));
  if (!is_whole_row || next.size() != own.size() || shared_numbers < 2) return false;
  return BadFile(fmt::format(
      "line {}: a quote opens, and would join what look like two rows; pass --no-quotes if quotes "
      "are text, or else --quotes",
      line_));
}

void RowSplitter::SplitPlainly(std::string_view line) {
  fields_.clear();
  ends_.clear();
  for (const std::string_view field : PlainFields(line, delimiter_))
    ends_.push_back(fields_.append(field).size());
  row_ended_ = true;
}

// Gives what libcsv would for a line without quotes, but copies nothing, and is several times as
// fast.
void RowSplitter::SplitUnquoted(std::string_view line) {
  const auto is_blank = [](char byte) {
    return byte == ' ' || byte == '\t' || byte == '\r' || byte == '\n';
  };
  for (size_t begin = 0; begin <= line.size();) {
    std::string_view field = line.substr(begin, line.find(delimiter_, begin) - begin);
    begin += field.size() + 1;
    while (!field.empty() && is_blank(field.front())) field.remove_prefix(1);
    while (!field.empty() && is_blank(field.back())) field.remove_suffix(1);
    cells_.push_back(Cell::Text(field));
  }
}

void RowSplitter::MakeCells() {
  size_t begin = 0;
  for (const size_t end : ends_) {
    cells_.push_back(Cell::Text(std::string_view(fields_).substr(begin, end - begin)));
    begin = end;
  }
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
