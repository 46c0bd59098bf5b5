#include "client/formats/sample.h"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <map>
#include <set>

#include "absl/strings/str_join.h"
#include "client/formats/number.h"

namespace farpoint::formats {
namespace {

size_t MostCommonWidth(std::span<const std::vector<Cell>> records) {
  std::map<size_t, size_t> widths;
  size_t commonest = records[0].size();
  for (const std::vector<Cell>& record : records) {
    if (++widths[record.size()] > widths[commonest]) commonest = record.size();
  }
  return commonest;
}

void Widen(double number, ColumnStats& stats) {
  stats.least = std::min(stats.least, number);
  stats.greatest = std::max(stats.greatest, number);
}

void CountText(std::string_view text, ColumnStats& stats) {
  std::vector<std::string_view> parts;
  if (LooksLikeDegrees(text)) {
    ++stats.degrees;
    if (const Degrees degrees = ParseDegrees(text).value_or(Degrees()); !degrees.axis)
      Widen(degrees.value, stats);
  } else if (const ListForm form = SplitList(text, parts);
             LooksLikeList(form, parts) && stats.lists++ == 0) {
    stats.list_form = form;
    stats.list_length = parts.size();
  }
}

void Count(const Cell& cell, ColumnStats& stats) {
  if (cell.IsEmpty()) return;
  const std::string_view text = Trim(cell.text);
  const bool is_number = cell.kind == Cell::Kind::kNumber || LooksNumeric(text);
  const bool is_padded =
      text.size() > 1 && text[0] == '0' && std::ranges::all_of(text, absl::ascii_isdigit);
  const bool is_whole = cell.text.empty()
                            ? cell.number >= 0 && cell.number == std::floor(cell.number)
                            : ParseUintId(text).has_value();
  ++stats.filled;
  stats.numeric += is_number ? 1 : 0;
  stats.whole += is_whole ? 1 : 0;
  stats.string_only += is_padded || (!text.empty() && !is_number) ? 1 : 0;
  stats.hex += LooksLikeHex(text) ? 1 : 0;
  if (!is_number) return CountText(text, stats);
  const double number = cell.kind == Cell::Kind::kNumber
                            ? cell.number
                            : NumberReader({.below_thousand = true}).Read(text).value_or(0);
  Widen(number, stats);
}

}  // namespace

Sample::Sample(const Schema& schema, std::span<const std::vector<Cell>> records)
    : schema_(schema),
      records_(records),
      stats_(named() ? schema.names.size() : MostCommonWidth(records)) {
  for (const std::vector<Cell>& record : records) {
    for (size_t column = 0; column < std::min(record.size(), width()); ++column)
      Count(record[column], stats_[column]);
  }
}

size_t Sample::FilledWidth() const {
  size_t filled = width();
  while (filled > 0 && stats_[filled - 1].filled == 0) --filled;
  return filled;
}

const ColumnStats& Sample::stats(size_t column) const {
  static constexpr ColumnStats kEmpty;
  return column < width() ? stats_[column] : kEmpty;
}

std::string_view Sample::FirstText(size_t column) const {
  for (const std::vector<Cell>& record : records_) {
    if (column < record.size() && !record[column].text.empty()) return Trim(record[column].text);
  }
  return {};
}

size_t Sample::CountDistinct(size_t column) const {
  std::set<std::string_view> seen;
  size_t lacking = 0;
  for (const std::vector<Cell>& record : records_) {
    if (column < record.size()) seen.insert(record[column].text);
    lacking += column < record.size() ? 0 : 1;
  }
  return seen.size() + lacking;
}

Columns Sample::ElementsOf(std::string_view key) const {
  return Where(
      [&](size_t column) { return name(column) != key && ArrayKeyOf(name(column)) == key; });
}

absl::StatusOr<Columns> Sample::Find(const std::string& wanted, std::string_view flag) const {
  Columns found = Where([&](size_t column) { return named() && name(column) == wanted; });
  if (Columns elements = ElementsOf(wanted); !elements.empty()) {
    if (schema_.has_arrays) return elements;
    found.insert(found.end(), elements.begin(), elements.end());
  }
  if (found.empty() && !NormalizeName(wanted).empty())
    found = Named(std::array{NormalizeName(wanted)});
  if (const uint64_t position = ParsePlainUint(wanted).value_or(0);
      found.empty() && position >= 1 && position <= width())
    found = {position - 1};
  if (found.size() == 1) return found;
  if (!found.empty()) {
    return BadFile(
        fmt::format("{} columns are called {}; give {} the position of one, counting from 1",
                    found.size(), Quote(wanted), flag));
  }
  const std::string parent = wanted + ".";
  found = Where([&](size_t column) {
    return name(column).starts_with(parent) && name(column) != parent + "type";
  });
  if (found.empty())
    found = Where([&](size_t column) {
      return schema_.has_arrays && ArrayKeyOf(name(column)) != name(column) &&
             NormalizeName(ArrayKeyOf(name(column))) == NormalizeName(wanted);
    });
  if (!found.empty()) return found;
  return BadFile(fmt::format("{} names the column {}, but {}", flag, Quote(wanted), Describe()));
}

std::string Sample::List(const Columns& columns) const {
  constexpr size_t kShown = 12;
  std::vector<std::string> labels;
  for (size_t i = 0; i < std::min(columns.size(), kShown); ++i)
    labels.push_back(LabelOf(schema_, columns[i]));
  return absl::StrJoin(labels, ", ") + (columns.size() > kShown ? ", ..." : "");
}

std::string Sample::Describe() const {
  if (named()) return "its columns are " + List(Where([](size_t) { return true; }));
  return fmt::format("it has {} column{} and no header", width(), width() == 1 ? "" : "s");
}

std::string LabelOf(const Schema& schema, size_t column) {
  return column < schema.names.size() && !schema.names[column].empty()
             ? '"' + schema.names[column] + '"'
             : std::to_string(column + 1);
}

}  // namespace farpoint::formats
