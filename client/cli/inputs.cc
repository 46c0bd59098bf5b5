#include "client/cli/inputs.h"

#include <fmt/core.h>

#include <array>
#include <numbers>

#include "absl/strings/ascii.h"
#include "absl/strings/str_replace.h"
#include "absl/strings/str_split.h"
#include "client/cli/text.h"
#include "client/formats/cell_values.h"
#include "client/formats/point_reader.h"

namespace farpoint::cli {
namespace {

struct Unit {
  v1::Metric metric;
  std::string_view name;
  double size;
};

// The units that a distance may have. `size` is in the metric's own unit, metres or radians.
constexpr auto kUnits = std::to_array<Unit>({
    {v1::METRIC_HAVERSINE, "km", 1000},
    {v1::METRIC_HAVERSINE, "m", 1},
    {v1::METRIC_HAVERSINE, "nmi", 1852},
    {v1::METRIC_HAVERSINE, "mi", 1609.344},
    {v1::METRIC_HAVERSINE, "ft", 0.3048},
    {v1::METRIC_ANGULAR, "rad", 1},
    {v1::METRIC_ANGULAR, "deg", std::numbers::pi / 180},
});

}  // namespace

absl::Status CheckUtf8(std::string_view flag, const std::string& text) {
  return formats::IsUtf8(text) ? absl::OkStatus()
                               : InvalidField(flag, Quote(text), "it must be valid UTF-8");
}

absl::StatusOr<std::vector<double>> ParseNumbers(std::string_view flag, const std::string& text) {
  std::vector<double> numbers;
  for (const std::string& part : std::vector<std::string>(absl::StrSplit(text, ','))) {
    const std::optional<double> number = formats::ParsePlainNumber(formats::Trim(part));
    if (!number)
      return InvalidField(flag, Quote(text), fmt::format("{} is not a number", Quote(part)));
    numbers.push_back(*number);
  }
  return numbers;
}

absl::Status AddPoint(std::string_view flag, const std::string& text, const v1::TreeConfig& config,
                      v1::Points& points) {
  points.set_dimension(config.dimension());
  if (config.metric() == v1::METRIC_LEVENSHTEIN) {
    RETURN_IF_ERROR(CheckUtf8(flag, text));
    points.add_texts(text);
    return absl::OkStatus();
  }
  if (HasBits(config.metric())) {
    std::string bits = absl::StrReplaceAll(text, {{",", ""}, {" ", ""}});
    if (formats::LooksLikeHex(bits)) bits = formats::BitsOfHex(bits).value_or("");
    const std::optional<std::string> packed = formats::PackBits(bits);
    if (!packed || bits.size() != config.dimension()) {
      return InvalidField(
          flag, Quote(text),
          fmt::format(
              "a point of this tree is {} digits of 0 or 1, or as many bits in hex after 0x",
              config.dimension()));
    }
    points.add_bit_strings(*packed);
    return absl::OkStatus();
  }
  ASSIGN_OR_RETURN(const std::vector<double> numbers, ParseNumbers(flag, text));
  points.mutable_coordinates()->Add(numbers.begin(), numbers.end());
  if (numbers.size() == config.dimension()) return absl::OkStatus();
  return InvalidField(flag, Quote(text),
                      fmt::format("that is {} coordinates, but the tree has dimension {}",
                                  numbers.size(), config.dimension()));
}

absl::StatusOr<v1::Points> ParsePoints(const Arguments& arguments, const v1::TreeConfig& config) {
  const bool typed_text = !arguments.texts.empty();
  if (!HasBits(config.metric()) && typed_text != (config.metric() == v1::METRIC_LEVENSHTEIN)) {
    return Error(kInvalidField, typed_text
                                    ? "this tree holds coordinates, so give the query with --point"
                                    : "this tree holds texts, so give the query with --text");
  }
  v1::Points points;
  for (const std::string& text : typed_text ? arguments.texts : arguments.points)
    RETURN_IF_ERROR(AddPoint(typed_text ? "--text" : "--point", text, config, points));
  return points;
}

absl::StatusOr<v1::Tree> FetchTree(const Client& client, const std::string& name,
                                   uint64_t min_version) {
  RETURN_IF_ERROR(CheckUtf8("the tree's name", name));
  v1::GetTreeRequest request;
  request.set_tree(name);
  request.set_min_version(min_version);
  ASSIGN_OR_RETURN(const v1::GetTreeResponse response, client.GetTree(request));
  return response.tree();
}

absl::StatusOr<v1::Ids> ParseIds(std::string_view flag, const std::vector<std::string>& texts,
                                 const v1::TreeConfig& config) {
  v1::Ids ids;
  for (const std::string& text : texts) {
    if (config.id_type() == v1::ID_TYPE_STRING) {
      RETURN_IF_ERROR(CheckUtf8(flag, text));
      ids.add_strings(text);
    } else if (const std::optional<uint64_t> number = formats::ParsePlainUint(text)) {
      ids.add_uints(*number);
    } else {
      return InvalidField(flag, Quote(text), "this tree's ids are whole numbers");
    }
  }
  return ids;
}

absl::StatusOr<v1::Id> ParseId(std::string_view flag, const std::string& text,
                               const v1::TreeConfig& config) {
  ASSIGN_OR_RETURN(const v1::Ids ids, ParseIds(flag, {text}, config));
  v1::Id id;
  ids.uints().empty() ? id.set_string_id(text) : id.set_uint_id(ids.uints(0));
  return id;
}

absl::StatusOr<double> ParseDistance(std::string_view flag, std::string_view text,
                                     v1::Metric metric) {
  const std::string lower = absl::AsciiStrToLower(std::string(formats::Trim(text)));
  if (const std::optional<double> plain = formats::ParsePlainNumber(lower)) return *plain;
  std::string names;
  for (const Unit& unit : kUnits) {
    if (unit.metric != metric) continue;
    names += fmt::format("{}{}", names.empty() ? "" : ", ", unit.name);
    if (!lower.ends_with(unit.name)) continue;
    const std::string number = lower.substr(0, lower.size() - unit.name.size());
    if (const std::optional<double> amount = formats::ParsePlainNumber(formats::Trim(number)))
      return *amount * unit.size;
  }
  return InvalidField(flag, Quote(text),
                      names.empty()
                          ? "it must be a plain number, for this tree's metric has no unit"
                          : "it must be a number, alone or with one of " + names);
}

absl::Status ForEachBatchOfPoints(
    const Arguments& arguments, const v1::TreeConfig& config, Progress& progress,
    const std::function<absl::Status(v1::Points, size_t count)>& take) {
  if (arguments.file.empty()) {
    const size_t count = arguments.points.size() + arguments.texts.size();
    if (count == 0)
      return Error(kInvalidField, "give a query with --point, --text, --id or --queries");
    ASSIGN_OR_RETURN(v1::Points points, ParsePoints(arguments, config));
    return take(std::move(points), count);
  }
  const formats::PointFile file{arguments.file, arguments.read, {config, /*needs_ids=*/false}};
  ASSIGN_OR_RETURN(formats::OpenedFile opened, formats::OpenFile(file.path));
  uint64_t rows = 0;
  const auto on_batch = [&](formats::Batch batch) {
    RETURN_IF_ERROR(take(std::move(*batch.request.mutable_points()), batch.places.size()));
    progress.Update(rows += batch.places.size(), opened.fraction_read());
    return absl::OkStatus();
  };
  return formats::ReadPoints(
             opened.source, file,
             {.on_batch = on_batch,
              .on_note = [&](const std::string& note) { progress.PrintMessage(note); }})
      .status();
}

absl::StatusOr<size_t> ReadAllPoints(const Arguments& arguments, const v1::TreeConfig& config,
                                     v1::Points& all) {
  Progress progress("Reading points");
  size_t total = 0;
  RETURN_IF_ERROR(ForEachBatchOfPoints(arguments, config, progress,
                                       [&](const v1::Points& points, size_t count) {
                                         total += count;
                                         all.MergeFrom(points);
                                         return absl::OkStatus();
                                       }));
  return total;
}

}  // namespace farpoint::cli
