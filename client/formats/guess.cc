// Which columns are the id and the point. For each kind of point there is a list of rules, of which
// the first that finds columns decides.
#include "client/formats/guess.h"

#include <fmt/core.h>

#include <algorithm>
#include <map>
#include <set>
#include <span>

#include "client/formats/number.h"

namespace farpoint::formats {
namespace {

// A rule returns no columns if it does not apply.
using Found = absl::StatusOr<Columns>;
using Rule = Found (*)(const Evidence&);

Columns Among(Columns columns, auto test) {
  std::erase_if(columns, std::not_fn(test));
  return columns;
}

// The number of coordinates, or 0 if the file is to decide it.
size_t DimensionOf(const Evidence& evidence) { return ColumnsOfPoint(evidence.target.config); }

bool IsElement(const Sample& sample, size_t column) {
  return sample.schema().has_arrays && ArrayKeyOf(sample.name(column)) != sample.name(column);
}

bool IsIdLike(const Sample& sample, size_t column) {
  const bool is_in_grid = NormalizeName(sample.name(column)) == "row" &&
                          !sample.Named(std::to_array<std::string_view>({"col", "column"})).empty();
  return sample.stats(column).IsWhole() && NamesAnId(sample.name(column)) && !is_in_grid;
}

// The free columns of numbers. If those include exactly one array, only that.
Columns Numbers(const Evidence& evidence) {
  const Sample& sample = evidence.sample;
  const Columns numbers = Among(evidence.free, [&](size_t column) {
    const ColumnStats& stats = sample.stats(column);
    return stats.numeric > 0 && 2 * stats.numeric >= stats.filled;
  });
  const Columns elements = Among(numbers, [&](size_t column) { return IsElement(sample, column); });
  const bool is_one_array = !elements.empty() && ArrayKeyOf(sample.name(elements.front())) ==
                                                     ArrayKeyOf(sample.name(elements.back()));
  return is_one_array ? elements : numbers;
}

Columns NumbersButIds(const Evidence& evidence) {
  return Among(Numbers(evidence),
               [&](size_t column) { return !IsIdLike(evidence.sample, column); });
}

Columns Lists(const Evidence& evidence) {
  return Among(evidence.free,
               [&](size_t column) { return evidence.sample.stats(column).IsList(); });
}

// A name's stem and number in a series such as x, y, z or v0, v1, v2.
std::pair<std::string, double> PlaceInSeries(std::string_view raw_name) {
  const std::string name = NormalizeName(raw_name);
  if (IsOneOf(name, kAxisNames)) return {"axis", name[0]};
  const size_t digits = name.find_last_not_of("0123456789") + 1;
  return {name.substr(0, digits), ParsePlainNumber(name.substr(digits)).value_or(0)};
}

// Sorts columns that form a series, wherever they stand in the file. Returns whether they do.
bool SortSeries(const Sample& sample, Columns& columns) {
  const auto place = [&](size_t column) { return PlaceInSeries(sample.name(column)); };
  const bool is_series = std::ranges::all_of(
      columns, [&](size_t column) { return place(column).first == place(columns[0]).first; });
  if (is_series) std::ranges::stable_sort(columns, {}, place);
  return is_series;
}

Columns Took(const Evidence& evidence, Columns columns, std::string_view remark = "") {
  evidence.notes.push_back(fmt::format("took the column{} {} as the point{}",
                                       columns.size() == 1 ? "" : "s",
                                       evidence.sample.List(columns), remark));
  return columns;
}

absl::Status CouldEachBe(const Evidence& evidence, const Columns& columns) {
  return BadFile(fmt::format("the columns {} could each hold the point; choose with --columns",
                             evidence.sample.List(columns)));
}

// ---- Rules for any point ----

// GeoJSON, PLY and the like mark their coordinates.
Found MarkedByFormat(const Evidence& evidence) {
  const Schema& schema = evidence.sample.schema();
  if (DimensionOf(evidence) != 0 && DimensionOf(evidence) != schema.axes.size()) return Columns();
  if (schema.axes_are_longitude_latitude && DimensionOf(evidence) == 0 &&
      evidence.sample.ElementsOf("geometry.coordinates").size() > 2)
    evidence.notes.emplace_back("passed over the third coordinate; --dim 3 keeps it");
  return schema.axes;
}

// A lone JSON object that holds rows or whole columns must not pass for one point.
Found NoWrapper(const Evidence& evidence) {
  const Sample& sample = evidence.sample;
  if (sample.schema().is_table || sample.rows() > 1) return Columns();
  std::set<std::string_view> arrays;
  std::set<std::string_view> inner_keys;
  bool has_rows = false;
  bool has_numbered_keys = false;
  for (const size_t column : evidence.free) {
    const std::string_view name = sample.name(column);
    const size_t dot = name.rfind('.');
    const std::string_view inner = dot == std::string_view::npos ? "" : name.substr(dot + 1);
    const bool is_number = sample.stats(column).numeric > 0;
    if (IsElement(sample, column) && is_number) arrays.insert(ArrayKeyOf(name));
    has_numbered_keys |= ParsePlainUint(inner).has_value();
    has_rows |= ArrayKeyOf(name).find(']') != std::string_view::npos ||
                (is_number && !inner.empty() && !inner_keys.insert(inner).second);
  }
  const bool has_columns = has_numbered_keys || arrays.size() > 1;
  if (!evidence.options.records.empty()) {
    if (!has_columns) return Columns();
    return BadFile(
        "its one record seems to hold whole columns; have pandas write orient=\"records\". If it "
        "is one point, name its --columns");
  }
  if (!has_rows && !has_columns) return Columns();
  return BadFile(
      "it is one object around its data; name the key of its rows with --records KEY, or pass "
      "--records . if each of its keys is an id. If it holds whole columns, have pandas write "
      "orient=\"records\". If it is one point, name its --columns");
}

// ---- Rules for a place ----

Found PlaceInFeature(const Evidence& evidence) {
  const Schema& schema = evidence.sample.schema();
  if (!schema.axes_are_longitude_latitude) return Columns();
  if (schema.crs.empty() || schema.crs.ends_with("CRS84") || schema.crs.ends_with("4326"))
    return schema.axes;
  const ColumnStats& north = evidence.sample.stats(schema.axes[1]);
  if (std::max(-north.least, north.greatest) > 90) {
    return BadFile(fmt::format(
        "its coordinates are in {}, not in degrees; load it with --metric euclidean, or convert it "
        "with: ogr2ogr -t_srs EPSG:4326 out.geojson FILE",
        Quote(schema.crs)));
  }
  evidence.notes.push_back("took its coordinates in " + Quote(schema.crs) + " for degrees");
  return schema.axes;
}

Found LatitudeAndLongitude(const Evidence& evidence) {
  const Columns latitudes = evidence.sample.Named(kLatitudeNames);
  const Columns longitudes = evidence.sample.Named(kLongitudeNames);
  if (latitudes.size() != 1 || longitudes.size() != 1) return Columns();
  return Columns{latitudes[0], longitudes[0]};
}

// Two names that differ only in their axis, as stop_lat and stop_lon do.
template <Naming kNaming>
Found NamedPair(const Evidence& evidence) {
  const Sample& sample = evidence.sample;
  std::map<std::string, size_t> latitudes;
  for (const size_t column : evidence.free) {
    if (const auto stem = StemOf(sample.name(column), Axis::kLatitude, kNaming))
      latitudes.emplace(*stem, column);
  }
  Columns pairs;
  for (const size_t column : evidence.free) {
    const auto stem = StemOf(sample.name(column), Axis::kLongitude, kNaming);
    if (stem && latitudes.contains(*stem)) pairs.insert(pairs.end(), {latitudes[*stem], column});
  }
  if (pairs.size() > 2) return CouldEachBe(evidence, pairs);
  return pairs.empty() ? pairs : Took(evidence, pairs, ", latitude first");
}

// A cell or a JSON array with both. Brackets do not tell their order.
Found PlaceInOnePiece(const Evidence& evidence) {
  const Sample& sample = evidence.sample;
  Columns found = Among(evidence.free, [&](size_t column) {
    const ColumnStats& stats = sample.stats(column);
    if (stats.IsList()) return stats.list_length == 2 || stats.list_form == ListForm::kGeometry;
    return stats.IsNumeric() && IsElement(sample, column) && sample.name(column).ends_with("[0]") &&
           (IsGeoJsonPosition(sample, column) ||
            sample.ElementsOf(ArrayKeyOf(sample.name(column))).size() == 2);
  });
  if (found.size() != 1) return found.empty() ? Found(found) : CouldEachBe(evidence, found);
  const ColumnStats& stats = sample.stats(found[0]);
  const std::string_view key = ArrayKeyOf(sample.name(found[0]));
  if ((!stats.IsList() || stats.list_form == ListForm::kBrackets) && !FirstAxisIn(key) &&
      !IsGeoJsonPosition(sample, found[0]) && !evidence.options.longitude_first) {
    return BadFile(fmt::format(
        "it does not say in which order {0} has latitude and longitude; pass --columns {0} for "
        "that order, or else --longitude-first",
        key.empty() ? std::to_string(found[0] + 1) : Quote(key)));
  }
  return Took(evidence, stats.IsList() ? found : sample.ElementsOf(key));
}

Found TwoNumbersWithoutHeader(const Evidence& evidence) {
  Columns numbers = Numbers(evidence);
  if (numbers.size() != 2) {
    numbers = Among(evidence.free, [&](size_t column) {
      const ColumnStats& stats = evidence.sample.stats(column);
      return 2 * (stats.numeric + stats.degrees) >= std::max<size_t>(stats.filled, 1);
    });
  }
  if (evidence.sample.named() || numbers.size() != 2) return Columns();
  if (!evidence.options.longitude_first) {
    evidence.notes.push_back(
        fmt::format("it has no header, so the columns {} are taken as latitude and longitude; "
                    "--longitude-first swaps them",
                    evidence.sample.List(numbers)));
  }
  return numbers;
}

Found NoPlace(const Evidence& evidence) {
  RETURN_IF_ERROR(CheckNotWkb(evidence.sample, evidence.free));
  return BadFile(fmt::format(
      "cannot tell its latitude and longitude, for {}; name them in that order with --columns",
      evidence.sample.Describe()));
}

constexpr auto kPlaceRules = std::to_array<Rule>(
    {PlaceInFeature, LatitudeAndLongitude, NoWrapper, NamedPair<Naming::kDegrees>, PlaceInOnePiece,
     NamedPair<Naming::kXy>, TwoNumbersWithoutHeader, NoPlace});

// ---- Rules for a vector ----

// A list in one cell, unless columns of numbers have the better claim.
Found VectorInOneCell(const Evidence& evidence) {
  const Sample& sample = evidence.sample;
  const size_t dimension = DimensionOf(evidence);
  const Columns numbers = NumbersButIds(evidence);
  const Columns lists = Among(Lists(evidence), [&](size_t column) {
    const ColumnStats& stats = sample.stats(column);
    return (dimension == 0 || stats.list_length == dimension) &&
           (stats.list_form != ListForm::kBare || numbers.empty() ||
            NamesAVector(sample.name(column)));
  });
  if (lists.empty() || sample.Named(kAxisNames).size() >= 2 ||
      (dimension > 0 && numbers.size() == dimension) ||
      (!numbers.empty() && IsElement(sample, numbers[0])))
    return Columns();
  const Columns named =
      Among(lists, [&](size_t column) { return NamesAVector(sample.name(column)); });
  if (named.size() == 1) return Took(evidence, named);
  if (numbers.empty() && lists.size() == 1) return Took(evidence, lists);
  Columns rivals = lists;
  rivals.insert(rivals.end(), numbers.begin(), numbers.end());
  return CouldEachBe(evidence, rivals);
}

// The file has just as many columns, or else numbers, as the tree has dimensions.
Found ExactFit(const Evidence& evidence) {
  const size_t dimension = DimensionOf(evidence);
  Columns columns = evidence.free.size() == dimension ? evidence.free : Numbers(evidence);
  if (columns.size() != dimension) return Columns();
  SortSeries(evidence.sample, columns);
  const auto is_id_like = [&](size_t column) { return IsIdLike(evidence.sample, column); };
  if (std::ranges::none_of(columns, is_id_like)) return columns;
  return Took(evidence, columns, ", to fill the tree's dimension, though one seems to hold ids");
}

// x, y and z among other numbers, for a tree of their dimension.
Found NamedAxes(const Evidence& evidence) {
  Columns axes = evidence.sample.Named(kAxisNames);
  if (axes.size() < 2 || axes.size() != DimensionOf(evidence)) return Columns();
  SortSeries(evidence.sample, axes);
  return Took(evidence, axes);
}

Found AllNumbersButIds(const Evidence& evidence) {
  Columns numbers = NumbersButIds(evidence);
  if (SortSeries(evidence.sample, numbers)) return numbers;
  std::string axes;
  for (const size_t column : evidence.sample.Named(kAxisNames))
    axes +=
        fmt::format("{}{}", axes.empty() ? "" : ",", NormalizeName(evidence.sample.name(column)));
  return Took(
      evidence, numbers,
      axes.size() > 1 ? "; --columns " + axes + " takes only those" : "; --columns takes others");
}

constexpr auto kVectorRules = std::to_array<Rule>(
    {MarkedByFormat, NoWrapper, VectorInOneCell, ExactFit, NamedAxes, AllNumbersButIds});

// ---- Rules for bits and for a text ----

Found NamedText(const Evidence& evidence) {
  const Columns named = evidence.sample.Named(kTextNames);
  return named.size() == 1 ? named : Columns();
}

Found OnlyColumn(const Evidence& evidence) {
  return evidence.free.size() == 1 ? evidence.free : Columns();
}

// Shorter words, such as "face", may be hex by chance.
Found HexColumn(const Evidence& evidence) {
  constexpr size_t kFewestDigits = 8;
  const Columns found = Among(evidence.free, [&](size_t column) {
    const ColumnStats& stats = evidence.sample.stats(column);
    const size_t bits = BitsOfHex(evidence.sample.FirstText(column)).value_or("").size();
    return 2 * stats.hex > stats.filled &&
           (DimensionOf(evidence) == 0 ? bits >= 4 * kFewestDigits : bits == DimensionOf(evidence));
  });
  const Columns numbers = NumbersButIds(evidence);
  const auto has_bits = [&](size_t column) {
    const std::string_view text = evidence.sample.FirstText(column);
    return text.size() >= kFewestDigits && PackBits(text);
  };
  if (found.empty() || std::ranges::any_of(numbers, has_bits) ||
      numbers.size() >= (DimensionOf(evidence) == 0 ? kFewestDigits : DimensionOf(evidence)))
    return Columns();
  return found.size() == 1 ? Found(Took(evidence, found)) : CouldEachBe(evidence, found);
}

Found AllTexts(const Evidence& evidence) {
  return Among(evidence.free,
               [&](size_t column) { return !evidence.sample.stats(column).IsNumeric(); });
}

constexpr auto kBitRules =
    std::to_array<Rule>({NamedText, OnlyColumn, MarkedByFormat, NoWrapper, HexColumn,
                         VectorInOneCell, ExactFit, AllNumbersButIds});
constexpr auto kTextRules =
    std::to_array<Rule>({NamedText, OnlyColumn, MarkedByFormat, NoWrapper, AllTexts});

Found ApplyRules(const Evidence& evidence) {
  const v1::Metric metric = evidence.target.config.metric();
  std::span<const Rule> rules = kVectorRules;
  if (metric == v1::METRIC_HAVERSINE) rules = kPlaceRules;
  if (metric == v1::METRIC_LEVENSHTEIN) rules = kTextRules;
  if (HasBits(metric)) rules = kBitRules;
  for (const Rule rule : rules) {
    if (Found found = rule(evidence); !found.ok() || !found->empty()) return found;
  }
  return Columns();
}

// ---- The point of an update. Only names can say that there is one: a price must not move it. ----

// The longest series such as v0, v1, v2, unless it is too short to be meant as a point.
Columns NumberedSeries(const Evidence& evidence) {
  std::map<std::string, Columns> series;
  Columns longest;
  for (const size_t column : evidence.free) {
    const std::string name = NormalizeName(evidence.sample.name(column));
    if (name.empty() || !absl::ascii_isdigit(name.back()) ||
        evidence.sample.stats(column).numeric == 0)
      continue;
    Columns& own = series[PlaceInSeries(name).first];
    own.push_back(column);
    if (own.size() > longest.size()) longest = own;
  }
  if (longest.size() < std::min<size_t>(DimensionOf(evidence), 3)) return {};
  return Took(evidence, longest);
}

Found UpdatedPoint(const Evidence& evidence) {
  const Sample& sample = evidence.sample;
  const v1::Metric metric = evidence.target.config.metric();
  const bool is_text = metric == v1::METRIC_LEVENSHTEIN;
  if (!sample.schema().axes.empty()) return ApplyRules(evidence);
  if (!sample.named()) {
    const bool has_values =
        is_text ? !AllTexts(evidence).value_or(Columns()).empty() : !Numbers(evidence).empty();
    return has_values ? ApplyRules(evidence) : Columns();
  }
  Columns point =
      Among(evidence.free, [&](size_t column) { return IsPointName(sample.name(column), metric); });
  if (metric == v1::METRIC_HAVERSINE) return point.empty() ? point : ApplyRules(evidence);
  if (point.empty() && !is_text) point = NumberedSeries(evidence);
  SortSeries(sample, point);
  return point;
}

// ---- Ids ----

// The first column of a file without a header holds the ids, if its values could be ids and the
// point can do without it.
absl::StatusOr<bool> FirstColumnIsId(const Evidence& evidence, bool has_point) {
  const Sample& sample = evidence.sample;
  const ColumnStats& first = sample.stats(0);
  const v1::IdType type = evidence.target.config.id_type();
  const size_t others = evidence.free.size() - 1;
  const bool could_be = first.IsWhole() || type == v1::ID_TYPE_STRING ||
                        (type == v1::ID_TYPE_UNSPECIFIED && 2 * first.string_only > first.filled);
  if ((others == 0 && !has_point) || !could_be || first.IsList() ||
      2 * first.degrees > first.filled)
    return false;
  const size_t needed = has_point ? 0 : Lists(evidence).empty() ? DimensionOf(evidence) : 1;
  const size_t distinct = sample.CountDistinct(0);
  if (!has_point && needed == 0 && first.IsWhole() && type != v1::ID_TYPE_STRING) {
    if (distinct < sample.rows()) return false;
    return BadFile(
        "it has no header, and its first column could be ids or coordinates; pass --id-column 1, "
        "or --dim");
  }
  if (!has_point && others + 1 == needed) return false;
  const bool repeats = 2 * distinct <= sample.rows() && (!first.IsNumeric() || !has_point);
  if (repeats && type == v1::ID_TYPE_UNSPECIFIED) {
    evidence.notes.emplace_back(
        "its first column repeats, so it is not taken as the ids; --id-column 1 takes it");
    return false;
  }
  return !first.IsNumeric() || distinct == sample.rows() || (!has_point && others == needed);
}

}  // namespace

absl::StatusOr<std::optional<size_t>> GuessId(const Evidence& evidence, bool has_point) {
  const Sample& sample = evidence.sample;
  const Columns ids = sample.Named(kIdNames);
  if (ids.size() > 1) {
    return BadFile(fmt::format("the columns {} could each be the id; choose one with --id-column",
                               sample.List(ids)));
  }
  if (ids.size() == 1) return ids[0];
  if (evidence.options.GivesIds()) return std::nullopt;
  const bool tells = evidence.target.needs_ids && !evidence.target.is_update;
  // Such a column may well repeat, as a customer's id does, and then rows would be lost.
  for (const size_t column : evidence.free) {
    if (!tells || !NamesAnId(sample.name(column)) || sample.CountDistinct(column) < sample.rows())
      continue;
    evidence.notes.push_back(fmt::format("the points get fresh ids; --id-column {} takes its own",
                                         sample.List({column})));
    return std::nullopt;
  }
  if (sample.named() || sample.schema().is_array || !sample.schema().axes.empty() ||
      evidence.free.empty() || evidence.free[0] != 0)
    return std::nullopt;
  ASSIGN_OR_RETURN(const bool is_id, FirstColumnIsId(evidence, has_point));
  if (!is_id) return std::nullopt;
  if (evidence.target.needs_ids)
    evidence.notes.emplace_back("it has no header, so its first column is taken as the ids");
  return 0;
}

absl::StatusOr<Columns> GuessPoint(const Evidence& evidence) {
  const bool is_update = evidence.target.is_update;
  ASSIGN_OR_RETURN(Columns point, is_update ? UpdatedPoint(evidence) : ApplyRules(evidence));
  const Columns rest =
      Among(evidence.free, [&](size_t column) { return std::ranges::count(point, column) == 0; });
  // Places and texts usually come with other columns.
  const v1::Metric metric = evidence.target.config.metric();
  const bool is_usual = metric == v1::METRIC_HAVERSINE ||
                        evidence.sample.schema().axes_are_longitude_latitude ||
                        (point.size() == 1 && IsOneOf(evidence.sample.name(point[0]), kTextNames));
  if (!rest.empty() && (is_update || !is_usual))
    evidence.notes.push_back("passed over the columns " + evidence.sample.List(rest));
  return point;
}

}  // namespace farpoint::formats
