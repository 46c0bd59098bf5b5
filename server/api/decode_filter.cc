// From the filter of a request to that of the index.
#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <limits>

#include "base/errors.h"
#include "server/api/decode.h"

namespace farpoint {

namespace {

using Given = v1::Filter::Condition;
using Test = decltype(Condition::test);

absl::StatusOr<Test> DecodeValues(const Given& given, const Limits& limits) {
  if (given.values().empty())
    return FieldError(kInvalidField, "filter.conditions.values",
                      fmt::format("the condition on {} has none", Quote(given.key())));
  for (const std::string& value : given.values()) RETURN_IF_ERROR(CheckLength(value, limits));
  TagIn test{given.key(), {given.values().begin(), given.values().end()}};
  std::ranges::sort(test.values);
  return test;
}

absl::StatusOr<Test> DecodeRange(const Given& given, const Limits& limits) {
  constexpr std::string_view kField = "filter.conditions.range";
  const v1::Range& range = given.range();
  TagRange test{given.key()};
  const auto decode = [&](const std::string& text, bool is_inclusive,
                          std::optional<TagRange::Bound>& bound) -> absl::Status {
    RETURN_IF_ERROR(CheckLength(text, limits));
    std::optional<Decimal> value = Decimal::FromNumber(text);
    const bool is_time = !value;
    if (is_time) value = Decimal::FromTime(text);
    if (!value) {
      return InvalidField(kField, Quote(text),
                          "a bound is a number, or an ISO 8601 time such as 2026-05-04T12:00:00Z");
    }
    if (test.low && test.is_of_times != is_time)
      return FieldError(kInvalidField, kField, "one bound is a number, and the other a time");
    test.is_of_times = is_time;
    bound = {*std::move(value), is_inclusive};
    return absl::OkStatus();
  };
  if (range.has_at_least()) RETURN_IF_ERROR(decode(range.at_least(), true, test.low));
  if (range.has_above()) RETURN_IF_ERROR(decode(range.above(), false, test.low));
  if (range.has_at_most()) RETURN_IF_ERROR(decode(range.at_most(), true, test.high));
  if (range.has_below()) RETURN_IF_ERROR(decode(range.below(), false, test.high));
  if (!test.low && !test.high) return FieldError(kInvalidField, kField, "it has no bound");
  return test;
}

absl::Status BoxError(const std::string& problem) {
  return FieldError(kInvalidField, "filter.conditions.box", problem);
}

// Brings the longitudes into the range that a Box wants.
absl::StatusOr<Test> OnSphere(Box box) {
  for (const std::vector<double>& corner : {box.low, box.high}) {
    if (std::abs(corner[0]) > 90 || corner[1] < -180 || corner[1] > 360) {
      return BoxError(fmt::format(
          "the corner {},{} is no latitude from -90 to 90 and longitude from -180 to 360",
          corner[0], corner[1]));
    }
  }
  const bool goes_around = box.high[1] - box.low[1] >= 360;
  box.low[1] = goes_around ? -180 : WrapLongitude(box.low[1]);
  box.high[1] = goes_around ? 180 : WrapLongitude(box.high[1]);
  return box;
}

absl::StatusOr<Test> DecodeBox(const v1::Box& given, const Space& space) {
  if (!space.HasCoordinates())
    return BoxError(fmt::format("a {} tree has no coordinates; use a ball", NameOf(space.metric)));
  Box box{{given.low().begin(), given.low().end()}, {given.high().begin(), given.high().end()}};
  if (box.low.size() != space.dimension || box.high.size() != space.dimension) {
    return FieldError(kWrongDimension, "filter.conditions.box",
                      fmt::format("it has {} low and {} high ends, but the tree has dimension {}",
                                  box.low.size(), box.high.size(), space.dimension));
  }
  const bool is_on_sphere = space.metric == MetricKind::kHaversine;
  for (size_t axis = 0; axis < space.dimension; ++axis) {
    if (std::isnan(box.low[axis]) || std::isnan(box.high[axis])) return BoxError("an end is NaN");
    if (box.low[axis] > box.high[axis] && (!is_on_sphere || axis == 0)) {
      return BoxError(fmt::format("on axis {}, its low end {} is above its high end {}", axis,
                                  box.low[axis], box.high[axis]));
    }
    for (double* end : {&box.low[axis], &box.high[axis]}) {
      if (space.dtype == Dtype::kF32 && std::abs(*end) <= std::numeric_limits<float>::max())
        *end = static_cast<float>(*end);
    }
  }
  return is_on_sphere ? OnSphere(std::move(box)) : Test(std::move(box));
}

absl::StatusOr<Test> DecodeBall(const v1::Ball& given, const Space& space, const Limits& limits) {
  constexpr std::string_view kField = "filter.conditions.ball.center";
  RETURN_IF_ERROR(CheckNotNegative("filter.conditions.ball.radius", given.radius()));
  ASSIGN_OR_RETURN(const Column center,
                   DecodePoints(kField, given.center(), 0, Metric(space), limits));
  if (center.size() != 1)
    return FieldError(kInvalidField, kField,
                      fmt::format("it is {} points, not one", center.size()));
  return Ball{std::string(center[0]), given.radius()};
}

absl::StatusOr<Test> DecodeIdList(const v1::Ids& given, IdType type, const Limits& limits) {
  ASSIGN_OR_RETURN(const Column ids, DecodeIds("filter.conditions.ids", given, type, limits));
  IdIn test;
  for (Row row = 0; row < ids.size(); ++row) test.ids.emplace_back(ids[row]);
  std::ranges::sort(test.ids);
  test.ids.erase(std::unique(test.ids.begin(), test.ids.end()), test.ids.end());
  return test;
}

absl::StatusOr<Test> DecodeTest(const Given& given, const TreeConfig& config,
                                const Limits& limits) {
  const bool has_test = given.test_case() != Given::TEST_NOT_SET;
  const bool is_on_tag = !has_test || given.has_range();
  if (is_on_tag) RETURN_IF_ERROR(CheckTagKey("filter.conditions.key", given.key()));
  if ((has_test && !given.values().empty()) || (!is_on_tag && !given.key().empty())) {
    return FieldError(kInvalidField, "filter.conditions",
                      "one has two tests; give each a condition of its own");
  }
  if (given.has_range()) return DecodeRange(given, limits);
  if (given.has_box()) return DecodeBox(given.box(), config.space);
  if (given.has_ball()) return DecodeBall(given.ball(), config.space, limits);
  if (given.has_ids()) return DecodeIdList(given.ids(), config.id_type, limits);
  return DecodeValues(given, limits);
}

}  // namespace

absl::StatusOr<Filter> DecodeFilter(const v1::Filter& filter, const TreeConfig& config,
                                    const Limits& limits) {
  // Filters are limited, since each condition can take a pass over the points and recent ones are
  // cached.
  constexpr int kMaxConditions = 64;
  constexpr size_t kMaxFilterBytes = 1 << 20;
  if (filter.conditions_size() > kMaxConditions || filter.ByteSizeLong() > kMaxFilterBytes) {
    return Error(kLimitExceeded, "a filter has at most 64 conditions and 1 MiB",
                 {{"field", "filter"}, {"limit", "filter"}});
  }
  Filter decoded;
  for (const Given& given : filter.conditions()) {
    ASSIGN_OR_RETURN(Test test, DecodeTest(given, config, limits));
    decoded.push_back({std::move(test), given.negate()});
  }
  return decoded;
}

}  // namespace farpoint
