#include "tests/bench/report.h"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <fstream>
#include <map>
#include <span>
#include <vector>

#include "base/files.h"
#include "tests/bench/harness.h"
#include "tests/support/expect.h"

namespace farpoint::bench {
namespace {

struct Line {
  std::string work;
  std::map<std::string, std::string> cells;  // By column.
  std::vector<std::string> bounds;           // Of the cells that have a target.
};

struct Table {
  std::string name;
  std::vector<std::string> columns;
  std::vector<Line> lines;

  // Of the columns that every table may have, only those that it uses are shown.
  std::vector<std::string> Headings() const {
    const auto is_used = [&](const char* column) {
      return std::ranges::any_of(lines,
                                 [&](const Line& line) { return line.cells.contains(column); });
    };
    std::vector<std::string> headings;
    if (is_used("Beside")) headings.emplace_back("Beside");
    headings.insert(headings.end(), columns.begin(), columns.end());
    if (is_used("Target")) headings.emplace_back("Target");
    return headings;
  }

  std::string Markdown() const {
    const std::vector<std::string> headings = Headings();
    std::string text = fmt::format("| Work | {} |\n|---|", fmt::join(headings, " | "));
    for (const std::string& heading : headings) text += heading == "Beside" ? "---|" : "--:|";
    for (Line line : lines) {
      text += "\n| " + line.work + " |";
      for (const std::string& heading : headings) text += " " + line.cells[heading] + " |";
    }
    return text + "\n";
  }
};

std::vector<Table>& Tables() {
  static std::vector<Table> tables;
  return tables;
}

template <typename Item>
Item& FindOrAdd(std::vector<Item>& items, std::string Item::* key, const std::string& value) {
  const auto found = std::ranges::find(items, value, key);
  return found != items.end() ? *found : items.emplace_back(Item{value});
}

// Three significant digits, with commas between thousands.
std::string Number(double value) {
  if (value < 999.5) return fmt::format("{:.3g}", value);
  const double unit = std::pow(10, std::floor(std::log10(value)) - 2);
  std::string digits = fmt::format("{:.0f}", std::round(value / unit) * unit);
  for (size_t place = digits.size(); place > 3;) digits.insert(place -= 3, ",");
  return digits;
}

void Fill(const Cell& cell, const std::string& text, const std::string& unit) {
  Table& table = FindOrAdd(Tables(), &Table::name, cell.table);
  if (std::ranges::count(table.columns, cell.column) == 0) table.columns.push_back(cell.column);
  Line& line = FindOrAdd(table.lines, &Line::work, cell.work);
  line.cells[cell.column] = text;
  if (!cell.beside.empty()) line.cells["Beside"] = cell.beside;
  if (cell.target.kind != Target::Kind::kNone) {
    line.bounds.push_back(Number(cell.target.bound) + unit);
    const bool all_equal =
        std::ranges::count(line.bounds, line.bounds[0]) == std::ssize(line.bounds);
    line.cells["Target"] = fmt::format(
        "{} {}", cell.target.kind == Target::Kind::kAtLeast ? "≥" : "≤",
        fmt::join(std::span(line.bounds).first(all_equal ? 1 : line.bounds.size()), ", "));
  }
  fmt::print(stderr, "{}; {}: {}\n", cell.work, cell.column, text);
}

// A figure that misses its target is bold.
void FillFigure(const Cell& cell, double figure, const std::string& unit,
                const std::string& remark) {
  const bool missed =
      (cell.target.kind == Target::Kind::kAtLeast && !(figure >= cell.target.bound)) ||
      (cell.target.kind == Target::Kind::kAtMost && !(figure <= cell.target.bound));
  const std::string text = fmt::format("{0}{1}{2}{0}", missed ? "**" : "", Number(figure), unit);
  Fill(cell, remark.empty() ? text : fmt::format("{} ({})", text, remark), unit);
}

}  // namespace

void ReportSpeedup(const Cell& cell, double our_seconds, double their_seconds) {
  ReportRatio(cell, their_seconds / our_seconds, Duration(our_seconds));
}

void ReportRatio(const Cell& cell, double ratio, const std::string& ours) {
  FillFigure(cell, ratio, "×", ours);
}

void ReportValue(const Cell& cell, double value, const std::string& remark) {
  FillFigure(cell, value, "", remark);
}

void ReportWithoutPeer(const Cell& cell, const std::string& ours) {
  Fill(cell, fmt::format("no peer ({})", ours), "×");
}

void PrintTables(std::ostream& out) {
  for (const Table& table : Tables()) out << "\n### " << table.name << "\n\n" << table.Markdown();
}

void WriteTables(const std::filesystem::path& page) {
  std::string text = test::Ok(ReadFile(page));
  for (const Table& table : Tables()) {
    const std::string opening = fmt::format("<!-- table {} -->\n", table.name);
    const size_t begin = text.find(opening);
    const size_t end = text.find("<!-- end -->", begin);
    Require(end != std::string::npos,
            fmt::format("{} has a place for {}", page.string(), table.name));
    text.replace(begin, end - begin, opening + table.Markdown());
  }
  Require((std::ofstream(page) << text).flush().good(), page.string() + " can be written");
}

std::string Duration(double seconds) {
  if (seconds < 0.9995e-3) return Number(seconds * 1e6) + " µs";
  return seconds < 0.9995 ? Number(seconds * 1e3) + " ms" : Number(seconds) + " s";
}

std::string Rate(double per_second) { return Number(per_second) + "/s"; }

}  // namespace farpoint::bench
