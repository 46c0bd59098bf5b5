// Random filters, and what they match by their definitions.
#include <fmt/core.h>

#include <algorithm>
#include <cmath>

#include "tests/support/messages.h"
#include "tests/support/model.h"

namespace farpoint::test {
namespace {

// A tag, with what it means to a range: 'n' for a number, 't' for a time, and its rank among those.
struct Meaning {
  std::string_view text;
  char kind = 0;
  int rank = 0;
};

constexpr auto kTags = std::to_array<Meaning>({{""},
                                               {"a"},
                                               {"a"},
                                               {"b"},
                                               {"c, d"},
                                               {"-1.5", 'n', 0},
                                               {"2", 'n', 1},
                                               {"0.2e1", 'n', 1},
                                               {"9007199254740992", 'n', 2},
                                               {"9007199254740993", 'n', 3},
                                               {"2026-05-04", 't', 0},
                                               {"2026-05-04T12:00:00+02:00", 't', 1},
                                               {"2026-05-04T10:00Z", 't', 1},
                                               {"2026-05-04T10:00:00.001Z", 't', 2}});
constexpr size_t kFirstBound = 5;

const Meaning& MeaningOf(std::string_view tag) {
  return *std::ranges::find(kTags, tag, &Meaning::text);
}

bool IsInRange(std::string_view tag, const v1::Range& range) {
  const auto is = [own = MeaningOf(tag)](auto compare, const std::string& bound) {
    return bound.empty() ||
           (own.kind == MeaningOf(bound).kind && compare(own.rank, MeaningOf(bound).rank));
  };
  return is(std::greater_equal(), range.at_least()) && is(std::greater(), range.above()) &&
         is(std::less_equal(), range.at_most()) && is(std::less(), range.below());
}

std::vector<double> CoordinatesOf(std::string_view value, const Space& space) {
  v1::Points point;
  PutValue(value, space, point);
  std::vector<double> numbers(point.coordinates().begin(), point.coordinates().end());
  numbers.insert(numbers.end(), point.coordinates_f32().begin(), point.coordinates_f32().end());
  return numbers;
}

bool IsInBox(const std::vector<double>& point, const v1::Box& box, bool on_sphere) {
  const auto is_on = [&](int axis) {
    return box.low(axis) <= point[axis] && point[axis] <= box.high(axis);
  };
  if (!on_sphere) {
    for (int axis = 0; axis < box.low_size(); ++axis) {
      if (!is_on(axis)) return false;
    }
    return true;
  }
  const auto meridian = [](double longitude) {
    const double degrees = std::remainder(longitude, 360);
    return degrees == 180 ? -180 : degrees;
  };
  // Three meridians follow one another around the globe if at most one step between them goes down.
  const std::array around{meridian(box.low(1)), meridian(point[1]), meridian(box.high(1))};
  const bool is_between =
      around[0] == around[2]
          ? around[1] == around[0]
          : std::ranges::count(
                std::array{around[0] > around[1], around[1] > around[2], around[2] > around[0]},
                true) <= 1;
  return is_on(0) && (std::abs(point[0]) == 90 || box.high(1) - box.low(1) >= 360 || is_between);
}

bool Passes(const v1::Filter::Condition& condition, const Metric& metric, const std::string& id,
            Point point, TagMap tags) {
  const Space& space = metric.space();
  if (condition.has_range()) return IsInRange(tags[condition.key()], condition.range());
  if (condition.has_ids()) return std::ranges::count(IdsOf(condition.ids()), id) > 0;
  if (condition.has_box()) {
    return IsInBox(CoordinatesOf(metric.ValueOf(point), space), condition.box(),
                   space.metric == MetricKind::kHaversine);
  }
  if (!condition.has_ball())
    return std::ranges::count(condition.values(), tags[condition.key()]) > 0;
  const std::string center = PointOf(metric, ValuesOf(condition.ball().center(), space).at(0));
  return metric.Distance(center, point) <= condition.ball().radius();
}

// A tag that a range cannot read meets neither the range nor its negation.
bool Holds(const v1::Filter::Condition& condition, const Metric& metric, const std::string& id,
           Point point, const TagMap& tags) {
  if (condition.has_range() && tags.contains(condition.key())) {
    const v1::Range& range = condition.range();
    const std::string bound =
        std::max({range.at_least(), range.above(), range.at_most(), range.below()});
    if (MeaningOf(tags.at(condition.key())).kind != MeaningOf(bound).kind) return false;
  }
  return Passes(condition, metric, id, point, tags) != condition.negate();
}

// Half of them lie on the grid that some shapes have, so that edges meet points.
std::string RandomPlace(const Space& space, Random& random) {
  return RandomValue(space, kShapes[Below(random, 2)], random);
}

void SetRandomRange(Random& random, v1::Range& range) {
  const std::string bound(kTags[kFirstBound + Below(random, kTags.size() - kFirstBound)].text);
  const size_t roll = Below(random, 5);
  if (roll == 0 || roll == 4) range.set_at_least(bound);
  if (roll == 1) range.set_above(bound);
  if (roll == 2 || roll == 4) range.set_at_most(bound);
  if (roll == 3) range.set_below(bound);
}

// Only two axes have bounds, so that it holds some points in any dimension.
void SetRandomBox(const Space& space, Random& random, v1::Box& box) {
  const std::vector<double> one = CoordinatesOf(RandomPlace(space, random), space);
  const std::vector<double> other = CoordinatesOf(RandomPlace(space, random), space);
  for (size_t axis = 0; axis < one.size(); ++axis) {
    const bool is_sorted = space.metric != MetricKind::kHaversine || axis == 0;
    const bool is_swapped = is_sorted && one[axis] > other[axis];
    box.add_low(axis < 2 ? (is_swapped ? other : one)[axis] : -kInfinity);
    box.add_high(axis < 2 ? (is_swapped ? one : other)[axis] : kInfinity);
  }
}

void SetRandomBall(const Space& space, Random& random, v1::Ball& ball) {
  const Metric metric(space);
  const std::string center = RandomPlace(space, random);
  PutValue(center, space, *ball.mutable_center());
  ball.set_radius(
      metric.Distance(PointOf(metric, center), PointOf(metric, RandomPlace(space, random))));
}

}  // namespace

PointMap ModelTree::Matching(const v1::Filter& filter) const {
  const Metric metric(space);
  PointMap matching = points;
  for (const v1::Filter::Condition& condition : filter.conditions()) {
    std::erase_if(matching, [&](const auto& entry) {
      return !Holds(condition, metric, entry.first, entry.second, tags.at(entry.first));
    });
  }
  return matching;
}

std::string RandomId(IdType type, Random& random) {
  const size_t number = Below(random, kIdCount);
  return type == IdType::kUint ? UintId(number)
                               : fmt::format("{}{}", number % 3 == 0 ? "é" : "", number);
}

std::string RandomTag(Random& random) {
  return std::string(kTags[Below(random, Below(random, 2) == 0 ? kFirstBound : kTags.size())].text);
}

v1::Filter RandomConditions(const Space& space, std::optional<IdType> id_type, Random& random) {
  v1::Filter filter;
  for (size_t left = 1 + Below(random, 2); left > 0; --left) {
    v1::Filter::Condition& condition = *filter.add_conditions();
    condition.set_negate(Below(random, 3) == 0);
    const size_t roll = Below(random, 6);
    if (roll == 0 && space.HasCoordinates()) {
      SetRandomBox(space, random, *condition.mutable_box());
    } else if (roll == 1) {
      SetRandomBall(space, random, *condition.mutable_ball());
    } else if (roll == 2 && id_type) {
      for (size_t ids = 1 + Below(random, kIdCount); ids > 0; --ids)
        PutId(RandomId(*id_type, random), *id_type, *condition.mutable_ids());
    } else {
      condition.set_key(kTagKeys[Below(random, kTagKeys.size())]);
      if (roll == 3) SetRandomRange(random, *condition.mutable_range());
      for (size_t values = roll == 3 ? 0 : 1 + Below(random, 3); values > 0; --values)
        condition.add_values(RandomTag(random));
    }
  }
  return filter;
}

v1::Filter NeedingItsTags(v1::Filter filter) {
  for (v1::Filter::Condition& condition : *filter.mutable_conditions()) {
    if (!condition.key().empty())
      condition.set_negate(std::ranges::count(condition.values(), "") > 0);
  }
  return filter;
}

v1::Filter RandomFilter(const Space& space, Random& random) {
  return Below(random, 2) == 0 ? v1::Filter() : RandomConditions(space, std::nullopt, random);
}

}  // namespace farpoint::test
