#pragma once

#include <cmath>
#include <cstddef>
#include <limits>

#include <span>
#include <string_view>

#include "absl/status/status.h"
#include "server/column/column.h"
#include "server/metric/kernels.h"
#include "server/metric/norm.h"
#include "server/metric/space.h"
#include "server/metric/sphere.h"

namespace farpoint {

inline constexpr double kInfinity = std::numeric_limits<double>::infinity();

// No distance between coordinates of this size overflows.
inline constexpr double kMaxCoordinate = 1e150;
// A smaller sum of squares may have lost some of them to underflow.
inline constexpr double kLeastSafeScore = 0x1p-900;

// A point in the form that a Metric measures: a row of a column that Metric::Append filled. It is
// the point's *value* (coordinates, packed bits or UTF-8) behind a header of derived numbers: the
// unit vector for haversine, the inverse length for angular, and nothing for the rest.
using Point = std::string_view;

// The one canonical distance computation of a space. It gives the same bits on every code path
// and processor, is symmetric, and is 0 only for points that are equally far from all others.
// Cheap to copy, and safe to share between threads.
class Metric {
 public:
  explicit Metric(const Space& space);

  const Space& space() const { return space_; }

  double Distance(Point a, Point b) const { return distance_(*this, a, b); }

  // Computed distances obey the triangle inequality only up to rounding, so every bound derived
  // from it passes through one of these two. They change nothing for the integer metrics.
  //
  // At least d(a, c), given d(a, b) <= ab and d(b, c) <= bc.
  double UpperBound(double ab, double bc) const {
    return bc == 0 ? ab : (ab + bc) * (1 + slack_) + floor_;
  }
  // At most d(a, c), given d(a, b) >= ab and d(b, c) <= bc.
  double LowerBound(double ab, double bc) const {
    return bc == 0 ? ab : ab * (1 - slack_) - bc * (1 + slack_) - floor_;
  }

  // An empty column for this space's points.
  Column NewColumn() const;
  // The size of a value, or Column::kVariableWidth.
  size_t value_width() const { return value_width_; }
  std::string_view ValueOf(Point point) const { return point.substr(header_width_); }
  // Needs a space with coordinates.
  double CoordinateOf(std::string_view value, size_t axis) const;

  // Adds the point with this value to `points`, or says why it is no point of the space.
  absl::Status Append(std::string_view value, Column& points) const;
  // The same from coordinates, which are rounded to the space's type.
  absl::Status AppendCoordinates(std::span<const double> coordinates, Column& points) const;

  // A coordinate space embeds in a normed space where distance rises with the score (see Norm).
  // The spherical metrics embed as unit vectors, and the others as they are.
  Norm norm() const;
  size_t embedded_dimension() const;
  // Writes embedded_dimension() coordinates. They are exact as doubles, and as floats too if
  // embeds_in_floats().
  void Embed(Point point, double* coordinates) const;
  bool embeds_in_floats() const { return space_.dtype == Dtype::kF32 && !space_.IsSpherical(); }
  // The canonical distance of two points in under 16 dimensions, from their score summed axis by
  // axis in double precision. It is negative for the few scores that do not settle it. It is
  // inline, because a call from wide vectors into code without them costs more than its work.
  [[gnu::always_inline]] double DistanceAt(double score) const {
    if (score < kLeastSafeScore) return -1;
    if (space_.IsSpherical()) return ArcAt(score);
    return space_.metric == MetricKind::kEuclidean ? std::sqrt(score) : score;
  }
  // DistanceAt() of each score. It is inline, so that it gets the caller's vectors.
  [[gnu::always_inline]] void DistancesAt(std::span<const double> scores, double* distances) const {
    if (!space_.IsSpherical()) {
      for (const double score : scores) *distances++ = DistanceAt(score);
      return;
    }
    const double radius = SphereRadius();
    for (size_t i = 0; i < scores.size(); ++i)
      distances[i] = radius * AngleOfShortChord(std::sqrt(scores[i]));
    for (size_t i = 0; i < scores.size(); ++i) {
      if (scores[i] < kLeastSafeScore || scores[i] > kShortChord * kShortChord)
        distances[i] = DistanceAt(scores[i]);
    }
  }
  // The score of two points at `distance`, up to rounding.
  double ScoreAt(double distance) const;
  // The distance between opposite points of a spherical space.
  double HalfTurn() const;

 private:
  using DistanceFunction = double (*)(const Metric&, Point, Point);

  template <typename T>
  DistanceFunction ChooseDistance() const;
  template <typename T>
  const VectorKernels<T>& kernels() const;
  template <Norm kNorm, typename T>
  static double NormDistance(const Metric& metric, Point a, Point b);
  template <typename T>
  static double AngularDistance(const Metric& metric, Point a, Point b);

  double SphereRadius() const {
    return space_.metric == MetricKind::kHaversine ? kEarthRadiusMetres : 1;
  }
  double ArcAt(double score) const {
    const double chord = std::sqrt(score);
    if (chord > std::numbers::sqrt2) return -1;
    return SphereRadius() * AngleOfChord(chord);
  }

  Space space_;
  const Kernels* kernels_;
  DistanceFunction distance_ = nullptr;
  size_t header_width_ = 0;
  size_t value_width_ = Column::kVariableWidth;
  double slack_ = 0;  // Relative error allowed for in bounds.
  double floor_ = 0;  // Absolute error, which matters among subnormal numbers only.
};

}  // namespace farpoint
