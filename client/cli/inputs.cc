#include "client/cli/inputs.h"

#include <fmt/core.h>

#include <array>
#include <numbers>

#include "absl/strings/ascii.h"
#include "absl/strings/str_replace.h"
#include "absl/strings/str_split.h"
#include "client/cli/text.h"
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

absl::Status CheckUtf8(std::string_view flag, const std::string& text) {
  return formats::IsUtf8(text) ? absl::OkStatus()
                               : InvalidField(flag, Quote(text), "it must be valid UTF-8");
}

absl::Status AddPoint(const std::string& text, const v1::TreeConfig& config, v1::Points& points) {
  if (HasBits(config.metric())) {
    const std::string bits = absl::StrReplaceAll(text, {{",", ""}, {" ", ""}});
    const std::optional<std::string> packed = formats::PackBits(bits);
    if (!packed || bits.size() != config.dimension()) {
      return InvalidField(
          "the query", Quote(text),
          fmt::format("a point of this tree is {} digits of 0 or 1", config.dimension()));
    }
    points.add_bit_strings(*packed);
    return absl::OkStatus();
  }
  const std::vector<std::string> parts = absl::StrSplit(text, ',');
  for (const std::string& part : parts) {
    const std::optional<double> number = formats::ParsePlainNumber(formats::Trim(part));
    if (!number)
      return InvalidField("--point", Quote(text), fmt::format("{} is not a number", Quote(part)));
    points.add_coordinates(*number);
  }
  if (parts.size() == config.dimension()) return absl::OkStatus();
  return InvalidField("--point", Quote(text),
                      fmt::format("that is {} coordinates, but the tree has dimension {}",
                                  parts.size(), config.dimension()));
}

std::optional<v1::Filter::Condition> ParseCondition(std::string_view text) {
  v1::Filter::Condition condition;
  const size_t equals = text.find('=');
  const size_t in = text.find(" in (");
  const bool is_list = in < equals && text.ends_with(')');
  if (!is_list && equals == std::string_view::npos) return std::nullopt;
  std::string_view key = text.substr(0, is_list ? in : equals);
  if (const std::string_view negation = is_list ? " not" : "!"; key.ends_with(negation)) {
    key.remove_suffix(negation.size());
    condition.set_negate(true);
  }
  condition.set_key(std::string(formats::Trim(key)));
  if (is_list) {
    const size_t first = text.find('(', in) + 1;
    const std::vector<std::string> values =
        absl::StrSplit(std::string(text.substr(first, text.size() - first - 1)), ',');
    for (const std::string& value : values) condition.add_values(std::string(formats::Trim(value)));
  } else {
    // Spaces around the sign, as in "TAG = VALUE", are no part of the value.
    const std::string_view value = text.substr(equals + 1);
    condition.add_values(std::string(key.ends_with(' ') ? formats::Trim(value) : value));
  }
  return condition;
}

absl::StatusOr<v1::Points> ParsePoints(const Arguments& arguments, const v1::TreeConfig& config) {
  const bool typed_text = !arguments.texts.empty();
  if (!HasBits(config.metric()) && typed_text != (config.metric() == v1::METRIC_LEVENSHTEIN)) {
    return Error(kInvalidField, typed_text
                                    ? "this tree holds coordinates, so give the query with --point"
                                    : "this tree holds texts, so give the query with --text");
  }
  v1::Points points;
  points.set_dimension(config.dimension());
  for (const std::string& text : typed_text ? arguments.texts : arguments.points) {
    RETURN_IF_ERROR(config.metric() == v1::METRIC_LEVENSHTEIN ? CheckUtf8("--text", text)
                                                              : AddPoint(text, config, points));
    if (config.metric() == v1::METRIC_LEVENSHTEIN) points.add_texts(text);
  }
  return points;
}

}  // namespace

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

absl::StatusOr<v1::Filter> ParseFilter(std::string_view flag,
                                       const std::vector<std::string>& conditions,
                                       const v1::Tree& tree) {
  v1::Filter filter;
  for (const std::string& text : conditions) {
    RETURN_IF_ERROR(CheckUtf8(flag, text));
    const std::optional<v1::Filter::Condition> condition = ParseCondition(text);
    if (!condition)
      return InvalidField(flag, Quote(text),
                          "write TAG=VALUE, TAG!=VALUE, 'TAG in (A,B)' or 'TAG not in (A,B)'");
    if (std::ranges::count(tree.tag_keys(), condition->key()) == 0) {
      PrintMessage(fmt::format("no point of {} has the tag {}; `load --tag-columns` stores tags",
                               tree.name(), Quote(condition->key())));
    }
    *filter.add_conditions() = *condition;
  }
  return filter;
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

}  // namespace farpoint::cli
