#pragma once

#include <functional>
#include <numeric>
#include <span>
#include <string>
#include <vector>

#include "client/formats/cell_values.h"
#include "client/formats/column_names.h"
#include "client/formats/record.h"

namespace farpoint::formats {

// Columns are numbered from 0.
using Columns = std::vector<size_t>;

// Counts of what a column's cells hold in the sample.
struct ColumnStats {
  size_t filled = 0;
  size_t numeric = 0;
  size_t whole = 0;        // Numbers that could be uint ids.
  size_t string_only = 0;  // Such as 00501 or A7, which only a string id can be.
  size_t degrees = 0;      // Those that are no plain number.
  size_t hex = 0;
  size_t lists = 0;
  // Of the first list.
  ListForm list_form = ListForm::kBare;
  size_t list_length = 0;
  // Of 0, the numbers, and the degrees that name no hemisphere.
  double least = 0;
  double greatest = 0;

  bool IsNumeric() const { return 2 * numeric > filled; }
  bool IsWhole() const { return filled > 0 && whole == filled; }
  bool IsList() const { return 2 * lists > filled; }
};

// The first records of a file, and what they show of its columns.
class Sample {
 public:
  // There must be a record. The arguments must outlive it.
  Sample(const Schema& schema, std::span<const std::vector<Cell>> records);

  const Schema& schema() const { return schema_; }
  size_t rows() const { return records_.size(); }
  size_t width() const { return stats_.size(); }
  // Without the trailing columns that are empty throughout.
  size_t FilledWidth() const;
  bool named() const { return !schema_.names.empty(); }
  // Empty if the file has no names.
  std::string_view name(size_t column) const {
    return named() ? schema_.names[column] : std::string_view();
  }
  // For a column beyond the width, they are those of an empty one.
  const ColumnStats& stats(size_t column) const;
  // The first text in a column, trimmed.
  std::string_view FirstText(size_t column) const;
  size_t CountDistinct(size_t column) const;

  Columns Where(auto test) const {
    Columns columns(width());
    std::iota(columns.begin(), columns.end(), 0);
    std::erase_if(columns, std::not_fn(test));
    return columns;
  }
  Columns Named(const auto& names) const {
    return Where([&](size_t column) { return IsOneOf(name(column), names); });
  }
  // The elements of the array with this key.
  Columns ElementsOf(std::string_view key) const;
  // Finds what the user named in `flag`: a column by name or position, or all that lies under a
  // key.
  absl::StatusOr<Columns> Find(const std::string& wanted, std::string_view flag) const;

  // For messages.
  std::string List(const Columns& columns) const;
  std::string Describe() const;

 private:
  const Schema& schema_;
  std::span<const std::vector<Cell>> records_;
  std::vector<ColumnStats> stats_;
};

// Names a column for a message: its name in quotes or, if it has none, its position from 1.
std::string LabelOf(const Schema& schema, size_t column);

}  // namespace farpoint::formats
