#include "client/formats/plan.h"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <map>
#include <numeric>
#include <set>

#include "absl/strings/str_join.h"
#include "client/columns.h"
#include "client/formats/column_names.h"
#include "client/formats/number.h"

namespace farpoint::formats {
namespace {

using Columns = std::vector<size_t>;

// Counts of what a column's cells hold in the sample.
struct ColumnStats {
  size_t filled = 0;
  size_t numeric = 0;
  size_t whole = 0;        // Numbers that could be uint ids.
  size_t string_only = 0;  // Such as 00501 or A7, which only a string id can be.

  bool IsNumeric() const { return 2 * numeric > filled; }
  bool IsWhole() const { return filled > 0 && whole == filled; }
};

class Planner {
 public:
  Planner(const Schema& schema, std::span<const std::vector<Cell>> sample,
          const ReadOptions& options, const Target& target)
      : schema_(schema), sample_(sample), options_(options), target_(target) {
    plan_.config = target.config;
    plan_.width = named() ? schema.names.size() : MostCommonWidth();
    stats_.resize(plan_.width);
    for (const std::vector<Cell>& record : sample) {
      for (size_t column = 0; column < std::min(record.size(), plan_.width); ++column)
        Count(record[column], stats_[column]);
    }
    plan_.filled_width = plan_.width;
    while (plan_.filled_width > 0 && stats_[plan_.filled_width - 1].filled == 0)
      --plan_.filled_width;
  }

  absl::StatusOr<Plan> Run() && {
    RETURN_IF_ERROR(ChooseTags());
    for (const std::string& name : options_.columns) {
      ASSIGN_OR_RETURN(const Columns columns, Find(name, "--columns"));
      plan_.point.insert(plan_.point.end(), columns.begin(), columns.end());
    }
    RETURN_IF_ERROR(ChooseId());
    if (target_.is_update && !plan_.id && options_.ids_file.empty())
      return BadFile("an update needs ids, but " + DescribeColumns() + "; pass --id-column");
    if (target_.is_update && plan_.point.empty() && !ChooseUpdatedPoint()) {
      if (!options_.ids_file.empty()) plan_.id.reset();
      return std::move(plan_);
    }
    if (plan_.point.empty()) {
      ASSIGN_OR_RETURN(plan_.point, ChoosePoint());
    }
    RETURN_IF_ERROR(CompleteConfig());
    plan_.lacks_ids = target_.needs_ids && !plan_.id && options_.ids_file.empty();
    return std::move(plan_);
  }

 private:
  bool named() const { return !schema_.names.empty(); }
  v1::Metric metric() const { return plan_.config.metric(); }
  // The number of columns in a point, or 0 if the file is to decide it.
  size_t PointWidth() const {
    if (metric() == v1::METRIC_LEVENSHTEIN) return 1;
    return metric() == v1::METRIC_HAVERSINE ? 2 : plan_.config.dimension();
  }

  size_t MostCommonWidth() const {
    std::map<size_t, size_t> widths;
    size_t commonest = sample_[0].size();
    for (const std::vector<Cell>& record : sample_) {
      if (++widths[record.size()] > widths[commonest]) commonest = record.size();
    }
    return commonest;
  }

  static void Count(const Cell& cell, ColumnStats& stats) {
    if (cell.IsEmpty()) return;
    ++stats.filled;
    if (cell.kind == Cell::Kind::kNumber || LooksNumeric(cell.text)) ++stats.numeric;
    if (cell.text.empty() ? cell.number >= 0 && cell.number == std::floor(cell.number)
                          : ParseUintId(Trim(cell.text)).has_value())
      ++stats.whole;
    const std::string_view text = Trim(cell.text);
    const bool padded =
        text.size() > 1 && text[0] == '0' && std::ranges::all_of(text, absl::ascii_isdigit);
    if (padded || (!text.empty() && !LooksNumeric(text))) ++stats.string_only;
  }

  Columns Where(auto test) const {
    Columns columns(plan_.width);
    std::iota(columns.begin(), columns.end(), 0);
    std::erase_if(columns, std::not_fn(test));
    return columns;
  }
  Columns ColumnsNamed(const auto& names) const {
    return Where([&](size_t column) { return named() && IsOneOf(schema_.names[column], names); });
  }
  // Returns the columns that are not the id, the index or a tag. It leaves out those without a name
  // or a value, such as a delimiter at the end of each row makes.
  Columns UnusedColumns() const {
    return Where([&](size_t column) {
      const bool blank = stats_[column].filled == 0 && (!named() || schema_.names[column].empty());
      return !blank && column != plan_.id && column != index_column_ &&
             std::ranges::count(plan_.tags, column) == 0;
    });
  }

  std::string List(const Columns& columns) const {
    constexpr size_t kShown = 12;
    std::vector<std::string> labels;
    for (size_t i = 0; i < std::min(columns.size(), kShown); ++i)
      labels.push_back(LabelOf(schema_, columns[i]));
    return absl::StrJoin(labels, ", ") + (columns.size() > kShown ? ", ..." : "");
  }
  std::string DescribeColumns() const {
    if (!named())
      return fmt::format("it has {} column{} and no header", plan_.width,
                         plan_.width == 1 ? "" : "s");
    return "its columns are " + List(Where([](size_t) { return true; }));
  }

  // Finds a column by name or position, or all elements of a JSON array by its key.
  absl::StatusOr<Columns> Find(const std::string& name, std::string_view flag) const {
    Columns found = Where([&](size_t column) {
      return named() &&
             (schema_.names[column] == name || ArrayKeyOf(schema_.names[column]) == name);
    });
    if (found.empty() && !NormalizeName(name).empty())
      found = ColumnsNamed(std::array{NormalizeName(name)});
    if (const uint64_t position = ParsePlainUint(name).value_or(0);
        found.empty() && position >= 1 && position <= plan_.width)
      found = {position - 1};
    if (found.empty())
      return BadFile(
          fmt::format("{} names the column {}, but {}", flag, Quote(name), DescribeColumns()));
    if (found.size() == 1 || (!schema_.is_table && ArrayKeyOf(schema_.names[found[0]]) == name))
      return found;
    return BadFile(
        fmt::format("{} columns are called {}; give {} the position of one, counting from 1",
                    found.size(), Quote(name), flag));
  }

  absl::Status ChooseTags() {
    plan_.tags = Where(
        [&](size_t column) { return named() && schema_.names[column].starts_with(kTagPrefix); });
    for (const std::string& name : options_.tag_columns) {
      if (std::ranges::count(schema_.names, std::string(kTagPrefix) + name) > 0) continue;
      ASSIGN_OR_RETURN(const Columns columns, Find(name, "--tag-columns"));
      if (std::ranges::count(plan_.tags, columns[0]) == 0) plan_.tags.push_back(columns[0]);
    }
    return absl::OkStatus();
  }

  absl::Status ChooseId() {
    if (named() && schema_.names[0].empty() && stats_[0].filled > 0) index_column_ = 0;
    if (!options_.id_column.empty()) {
      ASSIGN_OR_RETURN(const Columns columns, Find(options_.id_column, "--id-column"));
      plan_.id = columns[0];
    } else if (const Columns ids = ColumnsNamed(kIdNames); ids.size() > 1) {
      return BadFile(fmt::format("the columns {} could each be the id; choose one with --id-column",
                                 List(ids)));
    } else if (ids.size() == 1) {
      plan_.id = ids[0];
    } else if (!named() && !schema_.is_array && schema_.axes.empty() && options_.ids_file.empty()) {
      RETURN_IF_ERROR(GuessId());
    }
    if (index_column_ && index_column_ != plan_.id)
      plan_.notes.emplace_back(
          "passed over the first column, which has no name; --id-column 1 makes it the ids");
    return absl::OkStatus();
  }

  // Decides whether the first column of a file without a header holds the ids. It does only if its
  // values could be ids and the point can do without it.
  absl::Status GuessId() {
    const Columns remaining = UnusedColumns();
    if (remaining.size() < 2 || remaining[0] != 0 || std::ranges::count(plan_.point, 0) > 0)
      return absl::OkStatus();
    const bool fits = stats_[0].IsWhole() || plan_.config.id_type() == v1::ID_TYPE_STRING ||
                      (plan_.config.id_type() == v1::ID_TYPE_UNSPECIFIED &&
                       2 * stats_[0].string_only > stats_[0].filled);
    if (!fits) return absl::OkStatus();
    if (plan_.point.empty() && PointWidth() == 0 && stats_[0].IsWhole() &&
        plan_.config.id_type() != v1::ID_TYPE_STRING) {
      if (!IsDistinct(0)) return absl::OkStatus();
      return BadFile(
          "it has no header, and its first column could be ids or coordinates; pass --id-column 1, "
          "or --dim");
    }
    if (plan_.point.empty() && remaining.size() == PointWidth()) return absl::OkStatus();
    if (!stats_[0].IsNumeric() || IsDistinct(0) || remaining.size() == PointWidth() + 1) {
      plan_.id = 0;
      if (target_.needs_ids)
        plan_.notes.emplace_back("it has no header, so its first column is taken as the ids");
    }
    return absl::OkStatus();
  }

  bool IsDistinct(size_t column) const {
    std::set<std::string_view> seen;
    return std::ranges::all_of(sample_, [&](const auto& record) {
      return column >= record.size() || seen.insert(record[column].text).second;
    });
  }

  // Returns whether the file of an update has a point. Under a header, only names can say so: a
  // price and a weight must not move a point. It may leave the choice to ChoosePoint().
  bool ChooseUpdatedPoint() {
    const Columns unused = UnusedColumns();
    if (!schema_.axes.empty() || (!named() && !LikelyPointColumns(unused).empty())) return true;
    Columns point = unused;
    std::erase_if(point, [&](size_t column) {
      return !named() || !IsPointName(schema_.names[column], metric());
    });
    if (point.empty()) point = NumberedSeries(unused);
    SortByName(point);
    KeepOnly(unused, point);
    if (metric() != v1::METRIC_HAVERSINE) plan_.point = point;
    return !point.empty();
  }

  // The longest series such as v0, v1, v2, unless it is too short to be meant as a point.
  Columns NumberedSeries(const Columns& columns) {
    if (!named() || metric() == v1::METRIC_HAVERSINE || metric() == v1::METRIC_LEVENSHTEIN)
      return {};
    std::map<std::string, Columns> series;
    Columns longest;
    for (const size_t column : columns) {
      const std::string name = NormalizeName(schema_.names[column]);
      const size_t digits = name.find_last_not_of("0123456789") + 1;
      if (digits == name.size() || stats_[column].numeric == 0) continue;
      Columns& own = series[name.substr(0, digits)];
      own.push_back(column);
      if (own.size() > longest.size()) longest = own;
    }
    if (longest.size() < std::min<size_t>(PointWidth(), 3)) return {};
    plan_.notes.push_back("took the columns " + List(longest) + " as the point");
    return longest;
  }

  absl::StatusOr<Columns> ChoosePoint() {
    if (metric() == v1::METRIC_HAVERSINE) return ChooseLatLon();
    Columns columns = UnusedColumns();
    if (metric() == v1::METRIC_LEVENSHTEIN || HasBits(metric())) {
      if (Columns texts = ColumnsNamed(kTextNames); texts.size() == 1) return texts;
      if (columns.size() == 1) return columns;
    }
    if (!schema_.axes.empty() && (PointWidth() == 0 || PointWidth() == schema_.axes.size()))
      return KeepOnly(columns, schema_.axes);
    if (IsWrapper()) {
      return BadFile(
          "it is one object around its data, and not a list of records; take them out, as with "
          "jq -c '.data[]', or have pandas write orient=\"records\"; or name one point's "
          "--columns");
    }
    if (columns.size() != PointWidth()) columns = KeepOnly(columns, LikelyPointColumns(columns));
    SortByName(columns);
    return columns;
  }

  // Whether the file is a lone JSON object that holds rows or whole columns.
  bool IsWrapper() const {
    if (schema_.is_table || !named() || sample_.size() > 1) return false;
    std::set<std::string_view> arrays;
    for (const size_t column : UnusedColumns()) {
      const std::string_view name = schema_.names[column];
      const bool numbered = name.rfind('.') != std::string_view::npos &&
                            ParsePlainUint(name.substr(name.rfind('.') + 1));
      if (numbered || ArrayKeyOf(name).find(']') != std::string_view::npos) return true;
      if (ArrayKeyOf(name) != name && stats_[column].numeric > 0) arrays.insert(ArrayKeyOf(name));
    }
    return arrays.size() > 1;
  }

  // Keeps the columns that could be the point: the non-numeric ones for a Levenshtein tree, and
  // otherwise the numeric ones. If those of a JSON record include exactly one array, keeps only
  // that.
  Columns LikelyPointColumns(Columns columns) const {
    std::erase_if(columns, [&](size_t column) {
      const ColumnStats& stats = stats_[column];
      return metric() == v1::METRIC_LEVENSHTEIN
                 ? stats.IsNumeric()
                 : stats.numeric == 0 || 2 * stats.numeric < stats.filled;
    });
    if (schema_.is_table || !named()) return columns;
    Columns elements = columns;
    std::erase_if(elements, [&](size_t column) {
      return ArrayKeyOf(schema_.names[column]) == schema_.names[column];
    });
    const bool one_array = !elements.empty() && ArrayKeyOf(schema_.names[elements.front()]) ==
                                                    ArrayKeyOf(schema_.names[elements.back()]);
    return one_array ? elements : columns;
  }

  // Returns `kept`, and notes for the user which other columns of `all` were passed over.
  Columns KeepOnly(Columns all, const Columns& kept) {
    std::erase_if(all, [&](size_t column) { return std::ranges::count(kept, column) > 0; });
    if (!all.empty() && !schema_.axes_are_longitude_latitude)
      plan_.notes.push_back("passed over the columns " + List(all));
    return kept;
  }

  // Sorts columns that form a series, such as x, y, z or v0, v1, v2, into that order, wherever they
  // stand in the file.
  void SortByName(Columns& columns) const {
    if (!named() || columns.empty()) return;
    const auto key = [&](size_t column) {
      const std::string name = NormalizeName(schema_.names[column]);
      if (IsOneOf(name, kAxisNames)) return std::pair<std::string, uint64_t>("axis", name[0]);
      const size_t digits = name.find_last_not_of("0123456789") + 1;
      return std::pair(
          name.substr(0, digits),
          static_cast<uint64_t>(std::min(ParsePlainNumber(name.substr(digits)).value_or(0), 1e18)));
    };
    if (std::ranges::all_of(
            columns, [&](size_t column) { return key(column).first == key(columns[0]).first; })) {
      std::ranges::stable_sort(columns, {}, key);
    }
  }

  absl::StatusOr<Columns> ChooseLatLon() {
    if (schema_.axes_are_longitude_latitude) return Columns{schema_.axes[1], schema_.axes[0]};
    if (!named()) {
      Columns numbers = LikelyPointColumns(UnusedColumns());
      if (numbers.size() == 2) {
        plan_.notes.push_back(
            fmt::format("it has no header, so the columns {} are taken as latitude and longitude",
                        List(numbers)));
        return numbers;
      }
    }
    const Columns latitudes = ColumnsNamed(kLatitudeNames);
    const Columns longitudes = ColumnsNamed(kLongitudeNames);
    if (latitudes.size() == 1 && longitudes.size() == 1)
      return Columns{latitudes[0], longitudes[0]};
    return BadFile(fmt::format(
        "cannot tell its latitude and longitude, for {}; name them in that order with --columns",
        DescribeColumns()));
  }

  size_t BitsInFirstRecord() const {
    const std::vector<Cell>& first = sample_[0];
    return plan_.point[0] < first.size()
               ? std::max<size_t>(Trim(first[plan_.point[0]].text).size(), 1)
               : 1;
  }

  absl::Status CompleteConfig() {
    v1::TreeConfig& config = plan_.config;
    const bool bit_string = HasBits(metric()) && plan_.point.size() == 1;
    if (plan_.point.empty() ||
        (PointWidth() != 0 && plan_.point.size() != PointWidth() && !bit_string)) {
      return BadFile(fmt::format(
          "a point of this tree has {} {}, but the file has {} for it{}{}; choose them with "
          "--columns, and the id with --id-column",
          PointWidth() == 0 ? "some" : std::to_string(PointWidth()),
          PointWidth() == 1 ? "column" : "columns", plan_.point.size(),
          plan_.point.empty() ? "" : ": ", List(plan_.point)));
    }
    if (metric() != v1::METRIC_LEVENSHTEIN && config.dimension() == 0)
      config.set_dimension(bit_string ? BitsInFirstRecord() : plan_.point.size());
    if (config.dtype() == v1::DTYPE_UNSPECIFIED && !HasBits(metric()) &&
        metric() != v1::METRIC_LEVENSHTEIN) {
      config.set_dtype(schema_.fits_f32 ? v1::DTYPE_F32 : v1::DTYPE_F64);
    }
    if (!target_.needs_ids || !options_.ids_file.empty()) plan_.id.reset();
    if (config.id_type() == v1::ID_TYPE_UNSPECIFIED) {
      const bool strings = target_.ids_as_typed ? plan_.id || !options_.ids_file.empty()
                                                : plan_.id && !stats_[*plan_.id].IsWhole();
      config.set_id_type(strings ? v1::ID_TYPE_STRING : v1::ID_TYPE_UINT);
    }
    if (!target_.needs_ids || plan_.id || !options_.ids_file.empty() ||
        config.id_type() == v1::ID_TYPE_UINT)
      return absl::OkStatus();
    if (metric() != v1::METRIC_LEVENSHTEIN) {
      return BadFile(
          fmt::format("the tree has string ids, so the file must give them, but {}; pass "
                      "--id-column or --ids-file",
                      DescribeColumns()));
    }
    plan_.id = plan_.point[0];  // A text can be its own id.
    return absl::OkStatus();
  }

  const Schema& schema_;
  std::span<const std::vector<Cell>> sample_;
  const ReadOptions& options_;
  const Target& target_;
  std::vector<ColumnStats> stats_;
  std::optional<size_t> index_column_;  // The unnamed row numbers that pandas and R write.
  Plan plan_;
};

}  // namespace

absl::StatusOr<Plan> MakePlan(const Schema& schema, std::span<const std::vector<Cell>> sample,
                              const ReadOptions& options, const Target& target) {
  return Planner(schema, sample, options, target).Run();
}

bool IsPointName(std::string_view name, v1::Metric metric) {
  if (metric == v1::METRIC_HAVERSINE)
    return IsOneOf(name, kLatitudeNames) || IsOneOf(name, kLongitudeNames);
  if (metric == v1::METRIC_LEVENSHTEIN || HasBits(metric)) return IsOneOf(name, kTextNames);
  return IsOneOf(name, kAxisNames);
}

std::string LabelOf(const Schema& schema, size_t column) {
  return column < schema.names.size() && !schema.names[column].empty()
             ? '"' + schema.names[column] + '"'
             : std::to_string(column + 1);
}

std::string_view ArrayKeyOf(std::string_view name) {
  return name.ends_with(']') ? name.substr(0, name.rfind('[')) : name;
}

}  // namespace farpoint::formats
