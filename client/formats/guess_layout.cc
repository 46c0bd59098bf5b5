// How the columns of a point are to be read: their packing, their order and their units.
#include <fmt/core.h>

#include <algorithm>
#include <numbers>

#include "client/formats/guess.h"
#include "client/formats/number.h"

namespace farpoint::formats {
namespace {

// Positions overrule names, for a file whose header is wrong.
bool IsByPosition(const Evidence& evidence) {
  const std::vector<std::string>& given = evidence.options.columns;
  return !given.empty() && std::ranges::all_of(given, [](const std::string& name) {
    return ParsePlainUint(name).has_value();
  });
}

// Which axis the first of two columns has, if anything says so.
std::optional<Axis> FirstAxisOf(const Sample& sample, size_t first, size_t second) {
  const std::string_view key = ArrayKeyOf(sample.name(first));
  if (key != sample.name(first) && key == ArrayKeyOf(sample.name(second))) {
    const std::optional<Axis> leading =
        IsGeoJsonPosition(sample, first) ? Axis::kLongitude : FirstAxisIn(key);
    if (!leading || sample.name(first).ends_with("[0]")) return leading;
    return leading == Axis::kLatitude ? Axis::kLongitude : Axis::kLatitude;
  }
  for (const Naming naming : {Naming::kDegrees, Naming::kXy}) {
    const auto northness = [&](size_t column) {
      return (StemOf(sample.name(column), Axis::kLatitude, naming) ? 1 : 0) -
             (StemOf(sample.name(column), Axis::kLongitude, naming) ? 1 : 0);
    };
    if (northness(first) != northness(second))
      return northness(first) > northness(second) ? Axis::kLatitude : Axis::kLongitude;
  }
  return ParseDegrees(sample.FirstText(first)).value_or(Degrees()).axis;
}

// What a column's numbers are multiplied by, after the unit or the hemisphere in its name.
absl::StatusOr<double> ScaleOf(const Evidence& evidence, size_t column) {
  const Sample& sample = evidence.sample;
  const ColumnStats& stats = sample.stats(column);
  const bool is_radians = NamesRadians(sample.name(column));
  const bool is_negative = NamesSouthOrWest(sample.name(column)) && stats.greatest > 0;
  if ((is_negative && stats.least < 0) ||
      (is_radians && std::max(-stats.least, stats.greatest) > 2 * std::numbers::pi)) {
    return BadFile(fmt::format(
        "the numbers in {} do not go with its name; to take them as they are, give --columns the "
        "positions of latitude and longitude, counting from 1",
        sample.List({column})));
  }
  if (is_radians || is_negative) {
    evidence.notes.push_back(fmt::format("took {} as {}{}", sample.List({column}),
                                         is_radians ? "radians" : "degrees",
                                         is_negative ? " south or west" : ""));
  }
  return (is_radians ? 180 / std::numbers::pi : 1) * (is_negative ? -1 : 1);
}

// The columns that go on where a coordinate's own ends, as lat_min and lat_dir do after lat_deg.
Columns ContinuationsOf(const Evidence& evidence, size_t column, Axis axis) {
  const Sample& sample = evidence.sample;
  const std::optional<std::string> stem = StemOf(sample.name(column), axis, Naming::kDegrees);
  if (!stem) return {};
  // The other columns whose names have one of these words more.
  const auto named = [&](std::initializer_list<std::string_view> words) {
    return sample.Where([&](size_t other) {
      const auto own = StemOf(sample.name(other), axis, Naming::kDegrees);
      return other != column && own && own->starts_with(*stem) &&
             std::ranges::count(words, own->substr(stem->size())) > 0;
    });
  };
  Columns found;
  if (NormalizeName(sample.name(column)).find("deg") != std::string::npos &&
      named({"max"}).empty()) {
    for (const Columns& part :
         {named({"min", "minute", "minutes"}), named({"sec", "second", "seconds"})}) {
      if (part.size() != 1) break;
      found.push_back(part[0]);
    }
  }
  Columns hemispheres = named({"", "dir", "direction", "ref", "hem", "hemisphere", "ns", "ew"});
  if (hemispheres.empty())
    hemispheres = sample.Named(std::array{std::string_view(axis == Axis::kLatitude ? "ns" : "ew")});
  std::erase_if(hemispheres,
                [&](size_t other) { return HemisphereAxisOf(sample.FirstText(other)) != axis; });
  // Numbers with signs say it already.
  if (sample.stats(column).least < 0 || !sample.stats(column).IsNumeric()) return found;
  if (hemispheres.size() == 1) found.push_back(hemispheres[0]);
  if (const Columns unread = named({"dir", "direction", "hem", "hemisphere"});
      hemispheres.empty() && !unread.empty()) {
    evidence.notes.push_back(
        fmt::format("passed over {}, as only N, S, E and W, or those words in English, give a sign",
                    sample.List(unread)));
  }
  return found;
}

absl::Status LayOutPlace(const Evidence& evidence, PointLayout& layout) {
  const Sample& sample = evidence.sample;
  Columns& columns = layout.columns;
  const Axis by_flag = evidence.options.longitude_first ? Axis::kLongitude : Axis::kLatitude;
  if (layout.packing == Packing::kList) {
    layout.is_longitude_first = evidence.options.longitude_first ||
                                FirstAxisIn(sample.name(columns[0])) == Axis::kLongitude;
    if (sample.stats(columns[0]).list_form != ListForm::kGeometry && !layout.is_longitude_first)
      evidence.notes.emplace_back("took latitude first; --longitude-first swaps the two");
    return absl::OkStatus();
  }
  if (columns.size() == 3 && IsGeoJsonPosition(sample, columns[0])) columns.pop_back();
  if (columns.size() != 2) return absl::OkStatus();
  const bool goes_by_names = !IsByPosition(evidence);
  const std::optional<Axis> named =
      goes_by_names ? FirstAxisOf(sample, columns[0], columns[1]) : std::nullopt;
  if (named.value_or(by_flag) == Axis::kLongitude) std::swap(columns[0], columns[1]);
  if (!evidence.options.columns.empty() && goes_by_names &&
      (named ? named == Axis::kLongitude : evidence.options.columns.size() == 1)) {
    evidence.notes.push_back(fmt::format("took {} as the latitude{}", sample.List({columns[0]}),
                                         named ? "; positions in --columns overrule names" : ""));
  }
  for (size_t axis = 0; axis < 2 && goes_by_names; ++axis) {
    ASSIGN_OR_RETURN(layout.scales[axis], ScaleOf(evidence, columns[axis]));
    const Columns& more = layout.continuations[axis] =
        ContinuationsOf(evidence, columns[axis], axis == 0 ? Axis::kLatitude : Axis::kLongitude);
    if (!more.empty()) {
      evidence.notes.push_back(
          fmt::format("took {} together with {}", sample.List({columns[axis]}), sample.List(more)));
    }
  }
  return absl::OkStatus();
}

absl::Status LayOutBits(const Evidence& evidence, PointLayout& layout) {
  const Sample& sample = evidence.sample;
  const size_t wanted = evidence.target.config.dimension();
  const size_t count = layout.columns.size();
  if (sample.schema().holds_bytes && wanted != count) {
    const auto is_bit = [&](size_t column) { return sample.stats(column).greatest <= 1; };
    if (wanted == 0 && !std::ranges::all_of(layout.columns, is_bit)) {
      return BadFile(fmt::format(
          "its bytes are not all 0 or 1; if they are packed bits, pass --dim {}", 8 * count));
    }
    if ((wanted + 7) / 8 != count) return absl::OkStatus();
    layout.packing = Packing::kBytes;
    layout.dimension = wanted;
    evidence.notes.emplace_back("took each byte as eight bits, the highest first");
    return absl::OkStatus();
  }
  if (count != 1 || layout.packing == Packing::kList) return absl::OkStatus();
  std::string_view first = sample.FirstText(layout.columns[0]);
  if (first.starts_with('\'')) first.remove_prefix(1);
  const bool has_letters = sample.stats(layout.columns[0]).hex > 0 || LooksLikeHex(first);
  const size_t hex_bits = BitsOfHex(first).value_or("").size();
  const bool is_hex = evidence.options.hex || (has_letters && !PackBits(first) && hex_bits > 0) ||
                      (has_letters && hex_bits == wanted);
  if (!is_hex && wanted > 0 && hex_bits == wanted)
    return BadFile(fmt::format("{} could be hex or a number; for hex, pass --hex", Quote(first)));
  layout.packing = is_hex ? Packing::kHex : Packing::kBitString;
  layout.dimension = wanted > 0 ? wanted : std::max<size_t>(is_hex ? hex_bits : first.size(), 1);
  if (is_hex && !evidence.options.hex)
    evidence.notes.push_back(fmt::format("took {} as hex", sample.List(layout.columns)));
  return absl::OkStatus();
}

}  // namespace

bool IsGeoJsonPosition(const Sample& sample, size_t column) {
  constexpr std::string_view kKey = "coordinates";
  const std::string_view key = ArrayKeyOf(sample.name(column));
  if (key == sample.name(column) || !key.ends_with(kKey)) return false;
  const std::string type = std::string(key.substr(0, key.size() - kKey.size())) + "type";
  const auto says_point = [&](size_t other) {
    return sample.name(other) == type && NormalizeName(sample.FirstText(other)) == "point";
  };
  return std::ranges::count(sample.schema().axes, column) > 0 || !sample.Where(says_point).empty();
}

absl::Status CheckNotWkb(const Sample& sample, const Columns& columns) {
  constexpr size_t kShortestPoint = 42;
  for (const size_t column : columns) {
    const std::string_view text = sample.FirstText(column);
    if (text.size() < kShortestPoint || !text.starts_with("0101000") || !BitsOfHex(text)) continue;
    return BadFile(fmt::format(
        "{} holds binary geometry (WKB); export it as text, as PostGIS's ST_AsText() does",
        sample.List({column})));
  }
  return absl::OkStatus();
}

absl::StatusOr<PointLayout> GuessLayout(const Evidence& evidence, Columns point) {
  const v1::Metric metric = evidence.target.config.metric();
  if (evidence.sample.schema().holds_bits && !HasBits(metric))
    return BadFile("it holds bits, which need --metric jaccard or hamming");
  PointLayout layout{.dimension = point.size()};
  layout.columns = std::move(point);
  if (layout.columns.empty() || metric == v1::METRIC_LEVENSHTEIN) return layout;
  if (!HasBits(metric)) RETURN_IF_ERROR(CheckNotWkb(evidence.sample, layout.columns));
  if (const ColumnStats& stats = evidence.sample.stats(layout.columns[0]);
      layout.columns.size() == 1 && stats.IsList()) {
    layout.packing = Packing::kList;
    layout.dimension = stats.list_length;
  }
  if (HasBits(metric)) RETURN_IF_ERROR(LayOutBits(evidence, layout));
  if (metric != v1::METRIC_HAVERSINE) return layout;
  RETURN_IF_ERROR(LayOutPlace(evidence, layout));
  layout.dimension = layout.packing == Packing::kList ? 2 : layout.columns.size();
  return layout;
}

}  // namespace farpoint::formats
