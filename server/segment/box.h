#pragma once

#include <vector>

#include "server/metric/metric.h"

namespace farpoint {

// The points from `low` to `high` on every axis, inclusive. Their space must have coordinates.
//
// On the sphere the ends are south, west and north, east, with longitudes from -180 to 180. West is
// greater than east if the box crosses the date line.
struct Box {
  std::vector<double> low;
  std::vector<double> high;

  bool operator==(const Box&) const = default;
  bool Contains(const Metric& metric, Point point) const;
  // A box that holds Metric::Embed() of all its points. The metric must not be angular.
  Box Embedded(const Metric& metric) const;
};

// Brings a longitude of up to 360 degrees into that range, exactly.
inline double WrapLongitude(double degrees) { return degrees > 180 ? degrees - 360 : degrees; }

}  // namespace farpoint
