#include "server/scan/coder.h"

#include <algorithm>
#include <cmath>
#include <cstring>
#include <numbers>

#include "server/column/sample.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "server/scan/coder.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

#include "server/metric/norm-inl.h"

HWY_BEFORE_NAMESPACE();
namespace farpoint::HWY_NAMESPACE {
namespace {

template <Norm kNorm>
CodeError RoundBy(std::span<const double> lows, double step, const double* coordinates,
                  uint8_t* code) {
  const hn::CappedTag<double, kWordBytes> d;
  const hn::Rebind<int32_t, decltype(d)> integers;
  const hn::Rebind<uint8_t, decltype(d)> bytes;
  const auto per_step = hn::Set(d, 1 / step);
  auto total = hn::Zero(d);
  auto rounding = hn::Zero(d);
  for (size_t axis = 0; axis < lows.size(); axis += hn::Lanes(d)) {
    const auto exact =
        hn::Mul(hn::Sub(hn::LoadU(d, coordinates + axis), hn::LoadU(d, &lows[axis])), per_step);
    const auto inside = hn::Min(hn::Max(exact, hn::Zero(d)), hn::Set(d, UINT8_MAX));
    const auto rounded = hn::Round(inside);
    hn::StoreU(hn::DemoteTo(bytes, hn::DemoteTo(integers, rounded)), bytes, code + axis);
    total = AccumulateLanes<kNorm>(total, hn::Sub(exact, rounded));
    rounding = AccumulateLanes<kNorm>(rounding, hn::Sub(inside, rounded));
  }
  const auto length = [&](auto lanes) HWY_ATTR {
    const double score =
        hn::GetLane(kNorm == Norm::kMax ? hn::MaxOfLanes(d, lanes) : hn::SumOfLanes(d, lanes));
    return static_cast<float>(kNorm == Norm::kL2 ? std::sqrt(score) : score);
  };
  return {length(total), length(rounding)};
}

CodeError RoundToGrid(Norm norm, std::span<const double> lows, double step,
                      const double* coordinates, uint8_t* code) {
  if (norm == Norm::kL2) return RoundBy<Norm::kL2>(lows, step, coordinates, code);
  return (norm == Norm::kL1 ? RoundBy<Norm::kL1> : RoundBy<Norm::kMax>)(lows, step, coordinates,
                                                                        code);
}

}  // namespace
}  // namespace farpoint::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace farpoint {
namespace {

HWY_EXPORT(RoundToGrid);

// The most bytes with which a score still fits 31 bits.
constexpr size_t kMaxWidth = 32'768;
// Far above any length whose square underflows.
constexpr double kLeastStep = 1e-100;

// These cover all floating-point error: that of a float, and under 2⁻³⁰ of a step on each axis.
constexpr double kMargin = 1 + 1e-6;
constexpr double kMarginSteps = 1e-3;

Measure MeasureOf(const Metric& metric) {
  if (metric.space().metric == MetricKind::kHamming) return Measure::kHamming;
  if (metric.space().metric == MetricKind::kJaccard) return Measure::kJaccard;
  if (metric.norm() == Norm::kL2) return Measure::kSquares;
  return metric.norm() == Norm::kL1 ? Measure::kSum : Measure::kLargest;
}

// Drops the points that are over four times as far from a central one as nine in ten are.
std::vector<Point> WithoutOutliers(const Metric& metric, std::span<const Point> sample) {
  constexpr size_t kCandidates = 3;
  std::vector<double> distances;
  double usual = kInfinity;
  for (const Row center : SampleRows(sample.size(), kCandidates)) {
    std::vector<double> own;
    for (const Point point : sample) own.push_back(metric.Distance(sample[center], point));
    std::vector<double> sorted = own;
    const auto ninth = sorted.begin() + std::ssize(sorted) * 9 / 10;
    std::ranges::nth_element(sorted, ninth);
    if (*ninth >= usual) continue;
    usual = *ninth;
    distances = std::move(own);
  }
  std::vector<Point> kept;
  for (size_t i = 0; i < sample.size(); ++i) {
    if (usual == 0 || distances[i] <= 4 * usual) kept.push_back(sample[i]);
  }
  return kept;
}

}  // namespace

bool Coder::Supports(const Metric& metric) {
  return metric.space().metric != MetricKind::kLevenshtein && WidthOf(metric) <= kMaxWidth;
}

size_t Coder::WidthOf(const Metric& metric) {
  if (!metric.space().HasCoordinates()) return metric.value_width();
  return CeilDiv(metric.embedded_dimension(), kWordBytes) * kWordBytes;
}

Coder::Coder(const Metric& metric, std::span<const Point> sample)
    : metric_(metric), measure_(MeasureOf(metric)), width_(WidthOf(metric)) {
  if (!metric.space().HasCoordinates()) return;
  lows_.assign(width_, kInfinity);
  std::vector<double> highs(width_, -kInfinity);
  std::vector<double> coordinates(width_);
  for (const Point point : WithoutOutliers(metric, sample)) {
    metric.Embed(point, coordinates.data());
    for (size_t axis = 0; axis < width_; ++axis) {
      lows_[axis] = std::min(lows_[axis], coordinates[axis]);
      highs[axis] = std::max(highs[axis], coordinates[axis]);
    }
  }
  step_ = kLeastStep;
  for (size_t axis = 0; axis < width_; ++axis)
    step_ = std::max(step_, (highs[axis] - lows_[axis]) / UINT8_MAX);
  // Center each axis by whole steps, so that pixels and other small integers stay exact.
  for (size_t axis = 0; axis < width_; ++axis)
    lows_[axis] -= step_ * std::trunc((UINT8_MAX - (highs[axis] - lows_[axis]) / step_) / 2);
}

CodeError Coder::Encode(Point point, uint8_t* code) const {
  if (is_exact()) {
    std::memcpy(code, point.data(), width_);
    return {};
  }
  thread_local std::vector<double> coordinates;
  coordinates.resize(width_);
  std::fill(coordinates.end() - kWordBytes, coordinates.end(), 0);
  metric_.Embed(point, coordinates.data());
  return HWY_DYNAMIC_DISPATCH(RoundToGrid)(metric_.norm(), lows_, step_, coordinates.data(), code);
}

bool Coder::Fits(std::span<const Point> sample) const {
  std::vector<uint8_t> code(width_);
  const auto outside = std::ranges::count_if(sample, [&](Point point) {
    const CodeError error = Encode(point, code.data());
    return error.total > 4 * error.rounding + 16;
  });
  return outside <= std::ssize(sample) / 16;
}

float Coder::Limit(double distance, double rounding) const {
  if (distance == kInfinity) return std::numeric_limits<float>::infinity();
  // With x bits that differ and s that are set in all, the distance is 2x / (s + x).
  if (measure_ == Measure::kJaccard)
    return static_cast<float>(std::min(distance, 1.0) / (2 - std::min(distance, 1.0)) * kMargin);
  const bool squares = measure_ == Measure::kSquares;
  const double length = squares ? std::sqrt(metric_.ScoreAt(distance)) : distance;
  const double steps = (length / step_ + rounding) * kMargin + kMarginSteps;
  return static_cast<float>(squares ? steps * steps : steps);
}

double Coder::DistanceAtMost(float score, double error) const {
  if (measure_ == Measure::kJaccard) return 2.0 * score / (1.0 + score) * kMargin;
  const double steps = measure_ == Measure::kSquares ? std::sqrt(double{score}) : score;
  const double length = ((steps + error) * kMargin + kMarginSteps) * step_;
  if (!metric_.space().IsSpherical()) return length;
  return std::asin(std::min(length / 2, 1.0)) * (2 * kMargin / std::numbers::pi) *
         metric_.HalfTurn();
}

}  // namespace farpoint
#endif
