#pragma once

#include <span>
#include <vector>

#include "server/metric/metric.h"
#include "server/scan/kernel.h"

namespace farpoint {

// How far encoding moved a point, in steps of the grid.
struct CodeError {
  float total = 0;
  // Without the move to the grid's edge, which takes no two points farther apart. Lower bounds need
  // only this.
  float rounding = 0;
};

// Turns points into codes, and scores into bounds on distances. Thread-safe.
//
// Bit vectors are their own codes. Coordinates are rounded to a grid of 256 equal steps on each
// axis. That moves a point by a known length, so by the triangle inequality the distance of two
// points is that of their codes, give or take the two lengths.
class Coder {
 public:
  // Whether the metric's points have codes.
  static bool Supports(const Metric& metric);
  // The bytes of a code.
  static size_t WidthOf(const Metric& metric);
  // Enough points to fit a grid to.
  static constexpr size_t kSampleSize = 512;

  // Fits the grid to a sample, which must not be empty. Outliers are left outside it, so that they
  // do not make it coarse.
  Coder(const Metric& metric, std::span<const Point> sample);

  const Metric& metric() const { return metric_; }
  Measure measure() const { return measure_; }
  size_t width() const { return width_; }
  // Whether a point is its own code.
  bool is_exact() const { return lows_.empty(); }

  // Writes width() bytes.
  CodeError Encode(Point point, uint8_t* code) const;
  // Whether nearly all of these points lie on the grid or close to it.
  bool Fits(std::span<const Point> sample) const;

  // The highest score of two points within `distance`. `rounding` is that of both together.
  float Limit(double distance, double rounding) const;
  // The greatest distance of two points with this score. `error` is the total of both together.
  double DistanceAtMost(float score, double error) const;

 private:
  Metric metric_;
  Measure measure_;
  size_t width_;
  std::vector<double> lows_;  // Where each axis begins.
  double step_ = 1;
};

}  // namespace farpoint
