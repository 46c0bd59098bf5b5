// Reads the text files of word2vec, fastText and GloVe: a word and its coordinates on each line.
// The first two have a line with the count and the dimension before those.
#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "client/formats/column_names.h"
#include "client/formats/number.h"
#include "client/formats/pieces.h"
#include "client/formats/readers.h"

namespace farpoint::formats {
namespace {

// Splits a line without regard to quotes, and without trimming a word that is a no-break space.
void SplitVectorLine(std::string_view line, std::string_view separators, std::vector<Cell>& cells) {
  cells.clear();
  line = line.substr(0, line.find_first_of("\r\n"));
  ForEachPiece(line, separators, [&](std::string_view piece) {
    if (!piece.empty()) cells.push_back(Cell::Text(piece));
  });
}

struct VectorHeader {
  std::string_view separators = " \t";
  std::optional<uint64_t> count;  // If there is a line with it.
  size_t dimension = 0;           // 0 if the file does not look like word vectors.
  bool has_word = false;          // Whether the first is no number.
};

VectorHeader SniffVectors(std::string_view start) {
  VectorHeader header;
  start = Trim(start);
  const size_t first_end = std::min(start.find_first_of("\r\n"), start.size());
  const size_t digits = std::min(start.find_first_not_of("0123456789"), first_end);
  if (digits > 0 && digits < first_end && (start[digits] == ',' || start[digits] == ';'))
    header.separators = start[digits] == ',' ? "," : ";";
  std::vector<Cell> cells;
  SplitVectorLine(start, header.separators, cells);
  const std::optional<uint64_t> stated =
      cells.size() == 2 ? ParsePlainUint(Trim(cells[1].text)) : std::nullopt;
  if (stated) header.count = ParsePlainUint(cells[0].text);
  if (header.count) SplitVectorLine(Trim(start.substr(first_end)), header.separators, cells);
  const auto is_number = [](const Cell& cell) { return LooksNumeric(cell.text); };
  if (cells.size() < 2 || (header.count && cells.size() - 1 != stated) ||
      !std::all_of(cells.begin() + 1, cells.end(), is_number))
    return header;
  header.dimension = cells.size() - 1;
  header.has_word = !is_number(cells[0]);
  return header;
}

}  // namespace

bool LooksLikeWordVectors(std::string_view start, bool has_extension) {
  constexpr size_t kShortestEmbedding = 25;
  const VectorHeader header = SniffVectors(start);
  if (header.count) return header.dimension > 0 && (header.has_word || has_extension);
  // A table may have tabs, a header, other delimiters before its spaces, or labels that repeat.
  const std::string word(start.substr(0, start.find(' ')));
  const bool is_table = start.find('\t') != std::string_view::npos || IsKnownName(word) ||
                        word.ends_with(',') || word.ends_with(';') ||
                        start.find('\n' + word + ' ') != std::string_view::npos;
  return header.has_word && !is_table && (header.dimension >= kShortestEmbedding || has_extension);
}

absl::Status ReadWordVectors(const Input& input) {
  ASSIGN_OR_RETURN(const std::string_view start, input.source.Peek(1 << 20));
  const VectorHeader header = SniffVectors(start);
  if (header.dimension == 0)
    return BadFile(
        "it does not begin with a word and its numbers, or with their count and dimension");
  Schema schema{.names = {"id"}, .semicolons = header.separators == ";"};
  for (size_t axis = 0; axis < header.dimension; ++axis) {
    schema.names.push_back(fmt::format("v{}", axis));
    schema.axes.push_back(axis + 1);
  }
  std::vector<Cell> cells;
  uint64_t lines = 0;
  while (true) {
    ASSIGN_OR_RETURN(const std::string_view line, input.source.TakeLine());
    if (line.empty()) break;
    SplitVectorLine(line, header.separators, cells);
    if (cells.empty() || Trim(line) == "\x1A" || (lines++ == 0 && header.count)) continue;
    // A word may have separators in it, unless it then ends in what could be a coordinate.
    if (const size_t spare = cells.size() - std::min(cells.size(), schema.names.size());
        spare > 0 && !LooksNumeric(cells[spare].text)) {
      cells[spare].text = {cells[0].text.begin(), cells[spare].text.end()};
      cells.erase(cells.begin(), cells.begin() + static_cast<ptrdiff_t>(spare));
    }
    RETURN_IF_ERROR(input.sink.Add(schema, cells, {input.source.lines_taken()}));
  }
  if (header.count && lines - 1 != *header.count)
    input.sink.Note(
        fmt::format("it has {} words, where its first line says {}", lines - 1, *header.count));
  return absl::OkStatus();
}

}  // namespace farpoint::formats
