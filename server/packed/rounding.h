// What it costs to score points in floats whose coordinates are doubles.
#pragma once

#include <array>
#include <cstddef>

#include "server/column/row_set.h"
#include "server/metric/metric.h"

namespace farpoint {

inline constexpr size_t kMaxPackedDimension = 12;

// All lengths are in the embedding's norm.
struct Rounding {
  // The middle of the points. Offsets from there keep their precision wherever the points lie, as
  // survey coordinates near 5,000,000 do.
  std::array<double, kMaxPackedDimension> origin{};
  // The most that rounding adds to one distance and takes from another, together, beside a relative
  // error. Infinite if the squares of the offsets would overflow, or the origin itself nearly
  // would.
  double margin = 0;
  // The largest margin under which scores still tell most of the points from their neighbors. Past
  // it answers are as exact, but take many canonical distances.
  double tolerance = kInfinity;
  // The relative error of a query within this of the origin, on every axis, is within the
  // tolerance.
  double reach = kInfinity;
};

// The points must be in the order of their layout.
Rounding RoundingOf(const Metric& metric, const Column& points);

}  // namespace farpoint
