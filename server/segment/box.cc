#include "server/segment/box.h"

#include <algorithm>
#include <cmath>

namespace farpoint {

namespace {

bool HasMeridian(const Box& box, double longitude) {
  const bool is_after_west = longitude >= box.low[1];
  const bool is_before_east = longitude <= box.high[1];
  return box.low[1] <= box.high[1] ? is_after_west && is_before_east
                                   : is_after_west || is_before_east;
}

bool HasPlace(const Box& box, double latitude, double longitude) {
  if (latitude < box.low[0] || latitude > box.high[0]) return false;
  return HasMeridian(box, longitude) || std::abs(latitude) == 90 ||
         (std::abs(longitude) == 180 && HasMeridian(box, -longitude));
}

}  // namespace

bool Box::Contains(const Metric& metric, Point point) const {
  const std::string_view value = metric.ValueOf(point);
  if (metric.space().metric == MetricKind::kHaversine)
    return HasPlace(*this, metric.CoordinateOf(value, 0),
                    WrapLongitude(metric.CoordinateOf(value, 1)));
  for (size_t axis = 0; axis < low.size(); ++axis) {
    const double coordinate = metric.CoordinateOf(value, axis);
    if (coordinate < low[axis] || coordinate > high[axis]) return false;
  }
  return true;
}

// Each coordinate of a unit vector is a function of the latitude times one of the longitude. So its
// extremes lie where each angle is at an end, or at a multiple of 90 degrees.
Box Box::Embedded(const Metric& metric) const {
  constexpr double kRounding = 1e-14;
  if (metric.space().metric != MetricKind::kHaversine) return *this;
  Box bounds{std::vector(3, kInfinity), std::vector(3, -kInfinity)};
  for (const double latitude : {low[0], high[0], std::clamp(0.0, low[0], high[0])}) {
    for (const double longitude : {low[1], high[1], -90.0, 0.0, 90.0, 180.0}) {
      if (!HasMeridian(*this, longitude)) continue;
      const std::array<double, 3> corner = UnitVectorOf(latitude, longitude);
      for (size_t axis = 0; axis < corner.size(); ++axis) {
        bounds.low[axis] = std::min(bounds.low[axis], corner[axis] - kRounding);
        bounds.high[axis] = std::max(bounds.high[axis], corner[axis] + kRounding);
      }
    }
  }
  return bounds;
}

}  // namespace farpoint
