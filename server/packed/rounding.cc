#include "server/packed/rounding.h"

#include <algorithm>
#include <cmath>
#include <span>
#include <vector>

namespace farpoint {

namespace {

using Coordinates = std::array<double, kMaxPackedDimension>;

constexpr size_t kRowsPerLeaf = RowSet::kWordRows;
constexpr double kFloatRounding = 0x1p-24;
// Squares of floats are sound between these lengths.
constexpr double kLeastLength = 1e-18;
constexpr double kMostLength = 1e17;
// Within this of zero, the offset of one segment's points from another's origin is a finite float.
constexpr double kMostOrigin = 1e37;

struct Bounds {
  Bounds() {
    low.fill(kInfinity);
    high.fill(-kInfinity);
  }

  void Add(const Coordinates& point, size_t dimension) {
    for (size_t axis = 0; axis < dimension; ++axis) {
      low[axis] = std::min(low[axis], point[axis]);
      high[axis] = std::max(high[axis], point[axis]);
    }
  }
  double Width(size_t dimension) const {
    double width = 0;
    for (size_t axis = 0; axis < dimension; ++axis) width = std::max(width, high[axis] - low[axis]);
    return width;
  }

  Coordinates low;
  Coordinates high;
};

// Whether few rows lie in leaves that are narrow beside `margin`. A query among m such rows
// measures them all, so it counts each run of them by its square. Copies of one point tie in any
// precision.
bool Tolerates(std::span<const double> widths, double margin) {
  constexpr double kLeastWidthInMargins = 8;
  constexpr size_t kHarmlessRun = 16;
  size_t run = 0;
  size_t cost = 0;
  for (const double width : widths) {
    if (width == 0) continue;
    run = width < kLeastWidthInMargins * margin ? run + 1 : 0;
    if (run > 0) cost += 2 * run - 1;
  }
  return cost <= std::max(widths.size(), kHarmlessRun * kHarmlessRun);
}

}  // namespace

Rounding RoundingOf(const Metric& metric, const Column& points) {
  const size_t dimension = metric.embedded_dimension();
  Bounds all;
  std::vector<double> widths;  // Of each leaf.
  ForEachBelow<kRowsPerLeaf>(CeilDiv(points.size(), kRowsPerLeaf), [&](size_t number) {
    const size_t first = number * kRowsPerLeaf;
    Bounds leaf;
    Coordinates point{};
    for (size_t row = first; row < std::min<size_t>(first + kRowsPerLeaf, points.size()); ++row) {
      metric.Embed(points[row], point.data());
      leaf.Add(point, dimension);
    }
    widths.push_back(leaf.Width(dimension));
    all.Add(leaf.low, dimension);
    all.Add(leaf.high, dimension);
  });

  Rounding rounding;
  double radius = 0;
  for (size_t axis = 0; axis < dimension; ++axis) {
    rounding.origin[axis] = (all.low[axis] + all.high[axis]) / 2;
    const double offset =
        std::max(all.high[axis] - rounding.origin[axis], rounding.origin[axis] - all.low[axis]);
    radius = metric.norm() == Norm::kL2 ? std::hypot(radius, offset) : radius + offset;
  }
  // A row is off by at most u·radius, and a query at distance d from it by u·(radius + d). Two
  // distances are compared, which makes four times u·radius.
  const bool fits_floats =
      radius < kMostLength &&
      std::ranges::all_of(rounding.origin, [](double at) { return std::abs(at) < kMostOrigin; });
  rounding.margin = fits_floats ? 4.01 * kFloatRounding * radius + kLeastLength : kInfinity;
  if (!Tolerates(widths, kInfinity)) {
    rounding.tolerance = 0;
    for (double margin = rounding.margin; Tolerates(widths, margin); margin *= 2)
      rounding.tolerance = margin;
  }
  rounding.reach = std::min(radius + rounding.tolerance / (32 * kFloatRounding), kMostLength);
  return rounding;
}

}  // namespace farpoint
