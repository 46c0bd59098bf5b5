#include "client/cli/filters.h"

#include <fmt/core.h>

#include "client/cli/conditions.h"
#include "client/cli/inputs.h"

namespace farpoint::cli {
namespace {

absl::StatusOr<v1::Filter> AddBox(v1::Filter filter, const std::string& text,
                                  const v1::TreeConfig& config) {
  if (HasBits(config.metric()) || config.metric() == v1::METRIC_LEVENSHTEIN)
    return Error(kInvalidField, "this tree has no coordinates for --box; use --ball");
  ASSIGN_OR_RETURN(const std::vector<double> ends, ParseNumbers("--box", text));
  if (ends.size() != size_t{2} * config.dimension()) {
    return InvalidField(
        "--box", Quote(text),
        config.metric() == v1::METRIC_HAVERSINE
            ? "write south,west,north,east"
            : fmt::format("write {0} low ends and then {0} high ends", config.dimension()));
  }
  const auto middle = ends.begin() + config.dimension();
  return WithBox(std::move(filter), {ends.begin(), middle}, {middle, ends.end()});
}

absl::StatusOr<v1::Filter> AddBall(v1::Filter filter, const std::string& text,
                                   const v1::TreeConfig& config) {
  const size_t comma = text.rfind(',');
  if (comma == std::string::npos)
    return InvalidField("--ball", Quote(text), "write its center, a comma and its radius");
  v1::Points center;
  RETURN_IF_ERROR(AddPoint("the center of --ball", text.substr(0, comma), config, center));
  ASSIGN_OR_RETURN(const double radius,
                   ParseDistance("the radius of --ball", text.substr(comma + 1), config.metric()));
  return WithBall(std::move(filter), std::move(center), radius);
}

}  // namespace

absl::StatusOr<v1::Filter> ParseFilter(const FilterFlags& flags, const v1::Tree& tree) {
  ASSIGN_OR_RETURN(v1::Filter filter, ParseConditions("--where", flags.where, tree));
  for (const std::string& box : flags.boxes) {
    ASSIGN_OR_RETURN(filter, AddBox(filter, box, tree.config()));
  }
  for (const std::string& ball : flags.balls) {
    ASSIGN_OR_RETURN(filter, AddBall(filter, ball, tree.config()));
  }
  if (flags.excluded_ids.empty()) return filter;
  ASSIGN_OR_RETURN(v1::Ids ids, ParseIds("--exclude-id", flags.excluded_ids, tree.config()));
  return WithoutIds(std::move(filter), std::move(ids));
}

}  // namespace farpoint::cli
