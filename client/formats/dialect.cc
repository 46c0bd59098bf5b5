#include "client/formats/dialect.h"

#include <fmt/core.h>

#include <algorithm>
#include <map>
#include <optional>

#include "client/formats/column_names.h"
#include "client/formats/number.h"
#include "client/formats/row_splitter.h"

namespace farpoint::formats {
namespace {

constexpr size_t kSampleRows = 200;
constexpr size_t kMaxTitleRows = 12;

struct Row {
  std::vector<std::string> cells;  // Trimmed.
  uint64_t line;

  size_t FilledCells() const { return cells.size() - std::ranges::count(cells, ""); }
};

// The first rows of the sample, as split by one candidate delimiter.
struct Table {
  char delimiter = ',';
  std::vector<Row> rows;
  size_t width = 1;         // The most common number of cells; on a tie, that of the later row.
  size_t regular_rows = 0;  // How many rows have that width.
};

Table Split(std::string_view sample, char delimiter, const ReadOptions& options) {
  Table table{delimiter};
  Source source = Source::FromText(std::string(sample));
  RowSplitter splitter(source, delimiter, options.quotes);
  std::map<size_t, size_t> widths;
  while (table.rows.size() < kSampleRows) {
    const std::span<const Cell> cells = splitter.Next().value_or(std::span<const Cell>());
    if (cells.empty()) break;
    Row row{{}, splitter.line()};
    for (const Cell& cell : cells) row.cells.emplace_back(Trim(cell.text));
    // A header may be written as a comment: "# x y z".
    if (row.cells[0] == "#" && delimiter == ' ' && cells.size() > 1)
      row.cells.erase(row.cells.begin());
    if (const size_t count = ++widths[row.cells.size()]; count >= table.regular_rows) {
      table.regular_rows = count;
      table.width = row.cells.size();
    }
    table.rows.push_back(std::move(row));
  }
  return table;
}

// Whether spaces only pad another delimiter, or lie inside text.
bool SpacesAreIncidental(const Table& table) {
  const auto is_regular = [&](const Row& row) { return row.cells.size() == table.width; };
  const std::vector<std::string>& last =
      std::find_if(table.rows.rbegin(), table.rows.rend(), is_regular)->cells;
  return 2 * std::ranges::count_if(last, LooksNumeric) <= std::ssize(last) ||
         std::ranges::any_of(last, [](const std::string& cell) {
           return cell.find_first_of(";|") != std::string::npos || cell.ends_with(',') ||
                  cell.starts_with(',');
         });
}

// Splits the sample by the delimiter that gives the most rows the same width. The header counts
// too, which settles a row such as "1,5;2,5" under "a;b".
Table ChooseDelimiter(std::string_view sample, std::string_view delimiters,
                      const ReadOptions& options) {
  // R writes such a header, and puts all text in quotes.
  const bool quotes_words =
      sample.starts_with('"') &&
      sample.substr(0, sample.find_first_of("\r\n")).find("\" \"") != std::string_view::npos;
  std::optional<Table> best;
  for (const char delimiter : delimiters) {
    Table table = Split(sample, delimiter, options);
    if (table.width < 2 || (delimiter == ' ' && !quotes_words && SpacesAreIncidental(table)))
      continue;
    if (!best || table.regular_rows > best->regular_rows) best = std::move(table);
  }
  return best ? *std::move(best)
              : Split(sample, delimiters.find(',') != std::string_view::npos ? ',' : ';', options);
}

// R's write.table() begins each row with its name in quotes, and gives that column no header.
bool HasRowNames(std::string_view sample, const Table& table) {
  const size_t second = sample.find_first_not_of("\r\n", sample.find_first_of("\r\n"));
  return sample.starts_with('"') && second != std::string_view::npos && sample[second] == '"' &&
         table.delimiter != ',' && table.rows[0].cells.size() + 1 == table.width &&
         table.width > 2 && !table.rows.back().cells.back().empty();
}

// Decides which of the first rows are titles, which is the header, and where the data begins.
class HeaderFinder {
 public:
  HeaderFinder(const Table& table, const ReadOptions& options) : table_(table), options_(options) {
    // Finds the numeric columns from the later half of the sample, which should be past any title
    // and header.
    const std::span<const Row> body = std::span(table.rows).subspan(table.rows.size() / 2);
    for (size_t column = 0; column < table.width; ++column) {
      const auto numeric = [&](const Row& row) {
        return column < row.cells.size() && LooksLikeValue(row.cells[column]);
      };
      if (2 * std::ranges::count_if(body, numeric) >= std::ssize(body))
        numeric_columns_.push_back(column);
    }
    while (first_data_ < table.rows.size() && !IsData(table.rows[first_data_])) ++first_data_;
  }

  absl::StatusOr<Dialect> Find() const {
    if (options_.header == false)
      return MakeDialect(numeric_columns_.empty() ? 0 : CountTitleRows(), false);
    if (const std::optional<size_t> row = FindKnownHeader())
      return IsFullWidth(table_.rows[*row]) ? absl::StatusOr<Dialect>(MakeDialect(*row, true))
                                            : WidthMismatch(table_.rows[*row]);
    // Picks the likeliest header among the rows above the data: one with a known name first, and
    // then the one with the most filled cells. Without numeric columns, only the rows up to the
    // first after the titles are candidates, since any later one may be data.
    const auto above =
        std::span(table_.rows)
            .first(numeric_columns_.empty() ? std::min(CountTitleRows() + 1, first_data_)
                                            : first_data_);
    const auto score = [&](const Row& row) {
      return std::pair(IsFullWidth(row) && CountKnownNames(row) > 0,
                       IsFullWidth(row) ? row.FilledCells() : 0);
    };
    const auto best = std::ranges::max_element(above, {}, score);
    if (best != above.end() && score(*best).first) return MakeDialect(best - above.begin(), true);
    if (numeric_columns_.empty()) {
      if (options_.header) return MakeDialect(CountTitleRows(), true);
      return Ambiguous(table_.rows[CountTitleRows()]);
    }
    if (best != above.end() && 2 * score(*best).second > table_.width)
      return MakeDialect(best - above.begin(), true);
    if (first_data_ == table_.rows.size()) return MakeDialect(0, false);

    const Row& first = table_.rows[first_data_];
    if (options_.header || IsOneOf(first.cells[0], kIdNames) || IsNamedByUser(first.cells[0]))
      return MakeDialect(first_data_, true);
    if (!LooksLikeNumberedHeader(first)) return MakeDialect(CountTitleRows(), false);
    if (first.cells[0].empty()) return MakeDialect(first_data_, true);
    return Ambiguous(first);
  }

 private:
  // Whether a row has as many cells as the table. One fewer will do if the rows end with a
  // delimiter, because a header may lack that empty last column.
  bool IsFullWidth(const Row& row) const {
    return row.cells.size() >= table_.width ||
           (row.cells.size() + 1 == table_.width && table_.rows.back().cells.back().empty());
  }

  bool IsData(const Row& row) const {
    if (row.cells[0].starts_with('#') && !IsFullWidth(row)) return false;
    const bool is_count = &row == table_.rows.data() && row.cells.size() == 1 && table_.width > 1 &&
                          ParsePlainUint(row.cells[0]);
    if (is_count) return false;
    if (std::ranges::all_of(row.cells, LooksNumeric)) return true;
    const auto is_missing = [](const std::string& cell) { return IsOneOf(cell, kMissingNumbers); };
    return IsFullWidth(row) &&
           (CountInNumericColumns(row, LooksLikeValue) > 0 || AllInNumericColumns(row, is_missing));
  }

  size_t CountInNumericColumns(const Row& row, auto test) const {
    return std::ranges::count_if(numeric_columns_, [&](size_t column) {
      return column < row.cells.size() && test(row.cells[column]);
    });
  }
  bool AllInNumericColumns(const Row& row, auto test) const {
    return CountInNumericColumns(row, test) == std::max<size_t>(numeric_columns_.size(), 1);
  }

  // Finds a leading row whose known column names mark it as the header, even under a title with a
  // number in it. The row may be narrower than the table, which the caller reports.
  std::optional<size_t> FindKnownHeader() const {
    std::optional<size_t> narrow;
    for (size_t at = 0; at < std::min(table_.rows.size(), kMaxTitleRows); ++at) {
      const Row& row = table_.rows[at];
      if (AllInNumericColumns(row, LooksLikeValue)) break;
      const size_t known = CountKnownNames(row);
      if (IsFullWidth(row) && known >= 2) return at;
      if (IsFullWidth(row)) narrow.reset();
      if (!IsFullWidth(row) && known > 0 && known == row.FilledCells()) narrow = at;
    }
    return narrow;
  }

  bool IsNamedByUser(const std::string& name) const {
    std::vector<std::string> asked{NormalizeName(options_.id_column)};
    for (const auto* names : {&options_.columns, &options_.tag_columns})
      std::ranges::transform(*names, std::back_inserter(asked), NormalizeName);
    return !NormalizeName(name).empty() && !LooksNumeric(name) && IsOneOf(name, asked);
  }

  size_t CountKnownNames(const Row& row) const {
    return std::ranges::count_if(row.cells, [&](const std::string& name) {
      return IsKnownName(name) || IsNamedByUser(name);
    });
  }

  // Whether a row of consecutive whole numbers may be a header: years, or the "0,1,2" that pandas
  // writes for unnamed columns. The latter is data if the next row counts on from it, or if
  // spaces separate it from whole numbers.
  bool LooksLikeNumberedHeader(const Row& row) const {
    std::vector<size_t> columns = numeric_columns_;
    const bool indexed = row.cells[0].empty();
    // A column of numbers may have been given a name.
    std::erase_if(columns, [&](size_t column) {
      return column < row.cells.size() && !LooksNumeric(row.cells[column]) &&
             !IsOneOf(row.cells[column], kMissingNumbers) && !row.cells[column].empty();
    });
    if (indexed) std::erase(columns, 0);
    if (columns.size() < (indexed ? 1 : 2) || columns.back() >= row.cells.size()) return false;
    const uint64_t first = ParsePlainUint(row.cells[columns[0]]).value_or(1);
    for (size_t i = 0; i < columns.size(); ++i) {
      if (row.cells[columns[i]] != std::to_string(first + i)) return false;
    }
    const auto has_fraction = [](const std::string& cell) {
      return LooksNumeric(cell) && cell.find_first_of(".,eE") != std::string::npos;
    };
    const Row& next = *std::min(&row + 1, &table_.rows.back());
    const bool is_data = &next == &row || table_.delimiter == ' ' ||
                         (next.cells[0] == std::to_string(columns.size()) &&
                          next.cells.back() == std::to_string(2 * columns.size() - 1));
    return (first >= 1900 && first <= 2100) ||
           (first == 0 &&
            (indexed || !is_data || std::ranges::any_of(table_.rows.back().cells, has_fraction)));
  }

  // Counts the leading rows that are too sparse to be a header or data.
  size_t CountTitleRows() const {
    size_t count = 0;
    while (count < std::min(first_data_, table_.rows.size() - 1) &&
           (!IsFullWidth(table_.rows[count]) ||
            (table_.width > 1 && table_.rows[count].FilledCells() == 1))) {
      ++count;
    }
    return count;
  }

  Dialect MakeDialect(size_t title_rows, bool header) const {
    Dialect dialect{table_.delimiter, {}, title_rows};
    if (header) dialect.names = table_.rows[title_rows].cells;
    size_t skipped = title_rows + (header ? 1 : 0);
    dialect.has_units = header && skipped < table_.rows.size() && IsUnits(table_.rows[skipped]);
    if (dialect.has_units) AddUnits(table_.rows[skipped++], dialect.names);
    if (skipped > 0) dialect.last_skipped_line = table_.rows[skipped - 1].line;
    return dialect;
  }

  // A row with a name or an id beside its dashes is a point that lacks its coordinates.
  bool IsUnits(const Row& row) const {
    if (numeric_columns_.empty() || CountInNumericColumns(row, LooksLikeValue) > 0) return false;
    if (CountInNumericColumns(row, IsUnit) > 0) return true;
    const size_t dashes = std::ranges::count_if(row.cells, IsDashOrEmpty);
    return dashes + CountInNumericColumns(row, IsOtherUnit) == row.cells.size();
  }

  // Only the units that change how a place is read go into the names, which may become tags' keys.
  static void AddUnits(const Row& units, std::vector<std::string>& names) {
    for (size_t column = 0; column < std::min(units.cells.size(), names.size()); ++column) {
      const std::string& unit = units.cells[column];
      if (IsUnit(unit) && (NamesRadians(unit) || NamesSouthOrWest(unit)))
        names[column] += " (" + unit + ")";
    }
  }

  absl::Status WidthMismatch(const Row& header) const {
    return BadFile(fmt::format(
        "the header in line {} has {} fields, but the rows have {}; mend it, or pass --no-header{}",
        header.line, header.cells.size(), table_.width,
        table_.delimiter == ',' ? " or --decimal comma" : ""));
  }

  static absl::Status Ambiguous(const Row& row) {
    return BadFile(
        fmt::format("line {} could be a header or data; pass --header or --no-header", row.line));
  }

  const Table& table_;
  const ReadOptions& options_;
  std::vector<size_t> numeric_columns_;
  size_t first_data_ = 0;
};

}  // namespace

absl::StatusOr<Dialect> SniffDialect(std::string_view sample, std::string_view delimiters,
                                     const ReadOptions& options) {
  std::string candidates(delimiters);
  // With decimal commas, a comma can also be the delimiter only if fields are quoted.
  if (options.decimal == ',' && sample.find('"') == std::string_view::npos)
    std::erase(candidates, ',');
  Table table = options.delimiter != 0 ? Split(sample, options.delimiter, options)
                                       : ChooseDelimiter(sample, candidates, options);
  if (table.rows.empty()) return Dialect{table.delimiter};
  if (HasRowNames(sample, table)) table.rows[0].cells.insert(table.rows[0].cells.begin(), "");
  return HeaderFinder(table, options).Find();
}

}  // namespace farpoint::formats
