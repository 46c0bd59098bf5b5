#include "server/metric/metric.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <cstring>
#include <numbers>
#include <type_traits>

#include "absl/container/inlined_vector.h"
#include "base/errors.h"
#include "server/metric/edit_distance.h"
#include "server/metric/sphere.h"

namespace farpoint {
namespace {

constexpr double kEpsilon = std::numeric_limits<double>::epsilon();

template <typename T>
T Read(std::string_view bytes, size_t index = 0) {
  T value;
  std::memcpy(&value, &bytes[index * sizeof(T)], sizeof(T));
  return value;
}

template <typename T>
const T* Coordinates(Point point, size_t header_width = 0) {
  return reinterpret_cast<const T*>(&point[header_width]);
}

template <Norm kNorm>
double SequentialScore(size_t dimension, auto difference) {
  double score = 0;
  for (size_t axis = 0; axis < dimension; ++axis)
    score = Accumulate<kNorm>(score, difference(axis));
  return score;
}

// The length of a vector whose squares sum to `score`. If they may have underflowed it is measured
// again under magnification, so that distinct points are never at distance 0.
double Length(double score, size_t dimension, auto component) {
  if (score >= kLeastSafeScore) [[likely]]
    return std::sqrt(score);
  const auto magnified = [&](size_t axis) { return component(axis) * 0x1p600; };
  return std::sqrt(SequentialScore<Norm::kL2>(dimension, magnified)) * 0x1p-600;
}

// The angle between unit vectors u and v, where chord(s) is the length of u - s v. Past a right
// angle the chord to the opposite point is the better conditioned.
double Angle(auto chord) {
  const double direct = chord(1.0);
  if (direct <= std::numbers::sqrt2) return AngleOfChord(direct);
  return std::numbers::pi - AngleOfChord(chord(-1.0));
}

double HaversineDistance(const Metric& /*metric*/, Point a, Point b) {
  return kEarthRadiusMetres * Angle([&](double sign) {
           const auto difference = [&](size_t i) {
             return Read<double>(a, i) - sign * Read<double>(b, i);
           };
           return Length(SequentialScore<Norm::kL2>(3, difference), 3, difference);
         });
}

absl::Status InvalidPoint(std::string_view message, double value) {
  return Error(kInvalidPoint, message, {{"value", fmt::format("{}", value)}});
}

// Whether CheckCoordinate() would pass all coordinates of a value. It has no branch, so that
// compilers use SIMD.
template <typename T>
bool AreInRange(std::string_view value) {
  constexpr T kLimit = std::min<double>(std::numeric_limits<T>::max(), kMaxCoordinate);
  uint32_t in_range = 0;
  for (size_t axis = 0; axis < value.size() / sizeof(T); ++axis)
    in_range += std::abs(Read<T>(value, axis)) <= kLimit ? 1 : 0;
  return in_range == value.size() / sizeof(T);
}

template <typename T>
void Widen(std::string_view value, double scale, double* coordinates) {
  for (size_t axis = 0; axis < value.size() / sizeof(T); ++axis)
    coordinates[axis] = Read<T>(value, axis) * scale;
}

absl::Status CheckCoordinate(double value, size_t axis, Dtype dtype) {
  const double limit = dtype == Dtype::kF32 ? std::numeric_limits<float>::max() : kMaxCoordinate;
  if (std::abs(value) <= limit) [[likely]]
    return absl::OkStatus();
  if (!std::isfinite(value)) {
    return InvalidPoint(fmt::format("coordinate {} is {}; it must be finite", axis, value), value);
  }
  return InvalidPoint(
      fmt::format("coordinate {} is {}; this tree holds magnitudes up to {:g}", axis, value, limit),
      value);
}

absl::Status CheckPlace(double latitude, double longitude) {
  constexpr std::string_view kOrder = "a point is latitude then longitude, in degrees";
  if (std::abs(latitude) > 90) {
    return InvalidPoint(fmt::format("latitude {} is outside [-90, 90]; {}", latitude, kOrder),
                        latitude);
  }
  if (longitude < -180 || longitude > 360) {
    return InvalidPoint(fmt::format("longitude {} is outside [-180, 360]; {}", longitude, kOrder),
                        longitude);
  }
  return absl::OkStatus();
}

void AppendWithHeader(std::span<const double> header, std::string_view value, Column& points) {
  const std::string_view head = BytesOf(header);
  absl::InlinedVector<char, 128> point(head.begin(), head.end());
  point.insert(point.end(), value.begin(), value.end());
  points.Append({point.data(), point.size()});
}

}  // namespace

template <typename T>
const VectorKernels<T>& Metric::kernels() const {
  if constexpr (std::is_same_v<T, float>) {
    return kernels_->f32;
  } else {
    return kernels_->f64;
  }
}

template <Norm kNorm, typename T>
double Metric::NormDistance(const Metric& metric, Point a, Point b) {
  const size_t dimension = metric.space_.dimension;
  const T* x = Coordinates<T>(a);
  const T* y = Coordinates<T>(b);
  const auto difference = [&](size_t i) { return static_cast<double>(x[i]) - y[i]; };
  double score = 0;
  if (dimension < kStripes) {
    score = SequentialScore<kNorm>(dimension, difference);
  } else {
    const VectorKernels<T>& kernels = metric.kernels<T>();
    const auto kernel = kNorm == Norm::kL2   ? kernels.l2
                        : kNorm == Norm::kL1 ? kernels.l1
                                             : kernels.max;
    score = kernel(x, y, dimension);
  }
  return kNorm == Norm::kL2 ? Length(score, dimension, difference) : score;
}

template <typename T>
double Metric::AngularDistance(const Metric& metric, Point a, Point b) {
  const size_t dimension = metric.space_.dimension;
  const T* x = Coordinates<T>(a, sizeof(double));
  const T* y = Coordinates<T>(b, sizeof(double));
  return Angle([&](double sign) {
    const auto x_scale = Read<double>(a);
    const double y_scale = sign * Read<double>(b);
    const auto difference = [&](size_t i) { return x[i] * x_scale - y[i] * y_scale; };
    const double score = dimension < kStripes
                             ? SequentialScore<Norm::kL2>(dimension, difference)
                             : metric.kernels<T>().scaled_l2(x, x_scale, y, y_scale, dimension);
    return Length(score, dimension, difference);
  });
}

template <typename T>
Metric::DistanceFunction Metric::ChooseDistance() const {
  switch (space_.metric) {
    case MetricKind::kEuclidean:
      return NormDistance<Norm::kL2, T>;
    case MetricKind::kManhattan:
      return NormDistance<Norm::kL1, T>;
    case MetricKind::kChebyshev:
      return NormDistance<Norm::kMax, T>;
    case MetricKind::kAngular:
      return AngularDistance<T>;
    case MetricKind::kHaversine:
      return HaversineDistance;
    case MetricKind::kHamming:
      return [](const Metric& metric, Point a, Point b) {
        return static_cast<double>(metric.kernels_->count_bits(a, b).differing);
      };
    case MetricKind::kJaccard:
      // One division, so that equal fractions give the same double.
      return [](const Metric& metric, Point a, Point b) {
        const auto [differing, either] = metric.kernels_->count_bits(a, b);
        return static_cast<double>(differing) / static_cast<double>(std::max<size_t>(either, 1));
      };
    case MetricKind::kLevenshtein:
      return
          [](const Metric&, Point a, Point b) { return static_cast<double>(EditDistance(a, b)); };
  }
  return nullptr;
}

Metric::Metric(const Space& space) : space_(space), kernels_(ChooseKernels()) {
  const size_t dimension = space.dimension;
  const bool floats = space.dtype == Dtype::kF32;
  distance_ = floats ? ChooseDistance<float>() : ChooseDistance<double>();
  if (space.HasBits()) value_width_ = (dimension + 7) / 8;
  if (space.metric == MetricKind::kJaccard) slack_ = 4 * kEpsilon;
  if (space.metric == MetricKind::kAngular) header_width_ = sizeof(double);
  if (space.metric == MetricKind::kHaversine) header_width_ = 3 * sizeof(double);
  if (space.HasCoordinates()) {
    value_width_ = dimension * (floats ? sizeof(float) : sizeof(double));
    // A distance is off by at most one rounding an axis, and a few more on the sphere.
    slack_ = 4 * kEpsilon * static_cast<double>(dimension + 32);
    floor_ = std::numeric_limits<double>::min();
  }
}

Column Metric::NewColumn() const { return Column(header_width_ + value_width_); }

double Metric::CoordinateOf(std::string_view value, size_t axis) const {
  return space_.dtype == Dtype::kF32 ? Read<float>(value, axis) : Read<double>(value, axis);
}

absl::Status Metric::Append(std::string_view value, Column& points) const {
  const size_t dimension = space_.dimension;
  if (value_width_ != Column::kVariableWidth && value.size() != value_width_) {
    return Error(kWrongDimension,
                 fmt::format("the point has {} bytes, but one of this tree ({}) has {}",
                             value.size(), Describe(space_), value_width_));
  }
  const auto coordinate = [&](size_t axis) { return CoordinateOf(value, axis); };
  if (space_.HasCoordinates() &&
      !(space_.dtype == Dtype::kF32 ? AreInRange<float>(value) : AreInRange<double>(value))) {
    for (size_t axis = 0; axis < dimension; ++axis)
      RETURN_IF_ERROR(CheckCoordinate(coordinate(axis), axis, space_.dtype));
  }
  switch (space_.metric) {
    case MetricKind::kHaversine:
      RETURN_IF_ERROR(CheckPlace(coordinate(0), coordinate(1)));
      AppendWithHeader(UnitVectorOf(coordinate(0), coordinate(1)), value, points);
      return absl::OkStatus();
    case MetricKind::kAngular: {
      const double length =
          Length(SequentialScore<Norm::kL2>(dimension, coordinate), dimension, coordinate);
      if (length < 1e-300) return InvalidPoint("a zero vector has no angle to any other", length);
      AppendWithHeader(std::array{1 / length}, value, points);
      return absl::OkStatus();
    }
    case MetricKind::kHamming:
    case MetricKind::kJaccard:
      if (const size_t used = dimension % 8; used != 0 && (value.back() & (0xFF >> used)) != 0) {
        return Error(kWrongDimension, fmt::format("a bit past the tree's {} is set", dimension));
      }
      break;
    case MetricKind::kLevenshtein:
      if (!IsValidUtf8(value)) return Error(kInvalidPoint, "the text is not valid UTF-8");
      break;
    default:
      break;
  }
  points.Append(value);
  return absl::OkStatus();
}

absl::Status Metric::AppendCoordinates(std::span<const double> coordinates, Column& points) const {
  if (space_.dtype != Dtype::kF32) return Append(BytesOf(coordinates), points);
  absl::InlinedVector<float, 32> rounded(coordinates.size());
  for (size_t axis = 0; axis < coordinates.size(); ++axis) {
    RETURN_IF_ERROR(CheckCoordinate(coordinates[axis], axis, Dtype::kF32));
    rounded[axis] = static_cast<float>(coordinates[axis]);
  }
  return Append(BytesOf<float>({rounded.data(), rounded.size()}), points);
}

Norm Metric::norm() const {
  if (space_.metric == MetricKind::kManhattan) return Norm::kL1;
  return space_.metric == MetricKind::kChebyshev ? Norm::kMax : Norm::kL2;
}

size_t Metric::embedded_dimension() const {
  return space_.metric == MetricKind::kHaversine ? 3 : space_.dimension;
}

void Metric::Embed(Point point, double* coordinates) const {
  if (space_.metric == MetricKind::kHaversine) {
    std::memcpy(coordinates, point.data(), header_width_);
    return;
  }
  const double scale = space_.metric == MetricKind::kAngular ? Read<double>(point) : 1;
  space_.dtype == Dtype::kF32 ? Widen<float>(ValueOf(point), scale, coordinates)
                              : Widen<double>(ValueOf(point), scale, coordinates);
}

double Metric::HalfTurn() const { return std::numbers::pi * SphereRadius(); }

double Metric::ScoreAt(double distance) const {
  if (space_.metric == MetricKind::kHaversine) distance /= kEarthRadiusMetres;
  if (space_.IsSpherical()) distance = ChordOfAngle(distance);
  return norm() == Norm::kL2 ? distance * distance : distance;
}

}  // namespace farpoint
