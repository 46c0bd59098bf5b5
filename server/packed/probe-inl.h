// Scores the leaves and boxes of a PackedLayout from one point, for all walks of it. Highway
// includes this file once for each target.
//
// Walks compare *scores* (see Norm) in the layout's own precision. A score only filters: whenever
// two are too close to call, the canonical distance decides.
#if defined(FARPOINT_PACKED_PROBE_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef FARPOINT_PACKED_PROBE_INL_H_
#undef FARPOINT_PACKED_PROBE_INL_H_
#else
#define FARPOINT_PACKED_PROBE_INL_H_
#endif

#include <hwy/highway.h>

#include <array>
#include <cstring>
#include <limits>
#include <type_traits>

#include "server/packed/block-inl.h"

HWY_BEFORE_NAMESPACE();
namespace farpoint::HWY_NAMESPACE {

// Loosen() raises a score by the most that rounding can hide. If one pair's canonical distance is
// at most another's, its score is at most the loosened score of the other. The factor covers a
// rounding for each axis in each score and each distance, and the sphere's trigonometry; the term
// covers underflow. An overflowed score is +∞ and obeys this too.
template <typename T>
inline constexpr T kLoosening = 1 + (sizeof(T) == 4 ? 32 : 256) * std::numeric_limits<T>::epsilon();

template <typename T>
HWY_INLINE T Loosen(T score) {
  return score * kLoosening<T> + std::numeric_limits<T>::min();
}

template <typename T, size_t kCount>
HWY_INLINE Block<T, kCount> Loosen(Block<T, kCount> scores) {
  const Tag<T> d;
  for (auto& vector : scores.vectors) {
    vector =
        hn::MulAdd(vector, hn::Set(d, kLoosening<T>), hn::Set(d, std::numeric_limits<T>::min()));
  }
  return scores;
}

// The highest score that a pair within `distance` can have.
template <typename T>
HWY_INLINE T ScoreBound(const Metric& metric, double distance) {
  const double score = distance == kInfinity ? kInfinity : metric.ScoreAt(distance);
  return score < std::numeric_limits<T>::max() ? Loosen(static_cast<T>(score))
                                               : std::numeric_limits<T>::infinity();
}

// The factor by which an approximate search shrinks its bound on scores. A pair that scores more
// than this share of another's score is more than 1 / (1 + epsilon) as far. On the sphere the chord
// is concave in the angle, so it shrinks least between opposite points.
HWY_INLINE double ScoreShrink(const Metric& metric, double epsilon) {
  if (epsilon == 0) return 1;
  const double far = metric.space().IsSpherical() ? metric.HalfTurn() : 1;
  return metric.ScoreAt(far / (1 + HWY_MIN(epsilon, 1e6))) / metric.ScoreAt(far);
}

// Scores leaves and boxes from one point. A `kDimension` of 0 leaves the dimension to run time.
template <typename Number, Norm kNorm, size_t kDimension>
class Probe {
 public:
  using T = Number;

  Probe() = default;
  HWY_INLINE Probe(const Metric& metric, Point point)
      : dimension_(kDimension != 0 ? kDimension : metric.embedded_dimension()) {
    if (metric.space().metric != MetricKind::kAngular) {
      // A point begins with its embedded coordinates.
      std::memcpy(coordinates_, &point.front(), dimension() * sizeof(T));
    } else if constexpr (std::is_same_v<T, double>) {
      metric.Embed(point, coordinates_);
    }
  }

  // A probe at a row of a layout, which is quicker to reach than the row's point.
  HWY_INLINE Probe(const PackedLayout& layout, Row row) : dimension_(layout.dimension()) {
    for (size_t axis = 0; axis < dimension(); ++axis)
      coordinates_[axis] = layout.Leaf<T>(row / kLeafRows)[axis * kLeafRows + row % kLeafRows];
  }
  // A probe at the coordinates() of another.
  HWY_INLINE explicit Probe(std::span<const T> coordinates) : dimension_(coordinates.size()) {
    std::copy_n(coordinates.data(), dimension(), coordinates_);
  }
  std::span<const T> coordinates() const { return {coordinates_, dimension()}; }

  // The score of one row in double precision, for Metric::DistanceAt().
  HWY_INLINE double ExactScore(const PackedLayout& layout, Row row) const {
    const T* lane = layout.Leaf<T>(row / kLeafRows) + row % kLeafRows;
    double score = 0;
    for (size_t axis = 0; axis < dimension(); ++axis)
      score = Accumulate<kNorm>(score, double{coordinates_[axis]} - lane[axis * kLeafRows]);
    return score;
  }

  HWY_INLINE Block<T, kLeafRows> LeafScores(const T* leaf) const {
    auto scores = Block<T, kLeafRows>::All(0);
    for (size_t axis = 0; axis < dimension(); ++axis) {
      const auto here = hn::Set(Tag<T>(), coordinates_[axis]);
      const auto values = Block<T, kLeafRows>::Load(leaf + axis * kLeafRows);
      for (size_t v = 0; v < values.kVectors; ++v) {
        scores.vectors[v] =
            AccumulateLanes<kNorm>(scores.vectors[v], hn::Sub(values.vectors[v], here));
      }
    }
    return scores;
  }

  // Scores the nearest spot of each box. Rounding is monotone, so no point inside scores less.
  HWY_INLINE Block<T, kFanout> NearScores(const T* boxes) const { return BoxScores<false>(boxes); }
  // Scores the farthest corner of each box. No point inside scores more.
  HWY_INLINE Block<T, kFanout> FarScores(const T* boxes) const { return BoxScores<true>(boxes); }

 private:
  size_t dimension() const { return kDimension == 0 ? dimension_ : kDimension; }

  template <bool kFar>
  HWY_INLINE Block<T, kFanout> BoxScores(const T* boxes) const {
    auto scores = Block<T, kFanout>::All(0);
    for (size_t axis = 0; axis < dimension(); ++axis) {
      const auto here = hn::Set(Tag<T>(), coordinates_[axis]);
      const auto lows = Block<T, kFanout>::Load(boxes + axis * 2 * kFanout);
      const auto highs = Block<T, kFanout>::Load(boxes + (axis * 2 + 1) * kFanout);
      for (size_t v = 0; v < lows.kVectors; ++v) {
        const auto gap =
            kFar ? hn::Max(hn::Sub(here, lows.vectors[v]), hn::Sub(highs.vectors[v], here))
                 : hn::Max(hn::Sub(lows.vectors[v], here), hn::Sub(here, highs.vectors[v]));
        scores.vectors[v] =
            AccumulateLanes<kNorm>(scores.vectors[v], hn::Max(gap, hn::Zero(Tag<T>())));
      }
    }
    return scores;
  }

  size_t dimension_ = 0;
  T coordinates_[PackedLayout::kMaxDimension];
};

template <template <typename> class Walk, typename T, typename... Arguments>
HWY_INLINE auto RunInPrecision(const Metric& metric, Arguments&&... arguments) {
  if (metric.norm() == Norm::kL1) return Walk<Probe<T, Norm::kL1, 0>>::Run(arguments...);
  if (metric.norm() == Norm::kMax) return Walk<Probe<T, Norm::kMax, 0>>::Run(arguments...);
  if (metric.embedded_dimension() == 3) return Walk<Probe<T, Norm::kL2, 3>>::Run(arguments...);
  return Walk<Probe<T, Norm::kL2, 0>>::Run(arguments...);
}

// Calls Walk<P>::Run(arguments...), for the Probe type P that fits the metric.
template <template <typename> class Walk, typename... Arguments>
HWY_INLINE auto RunWithProbe(const Metric& metric, Arguments&&... arguments) {
  return metric.embeds_in_floats() ? RunInPrecision<Walk, float>(metric, arguments...)
                                   : RunInPrecision<Walk, double>(metric, arguments...);
}

// One bit for each child that a node has.
HWY_INLINE uint32_t ChildrenOf(const PackedLayout& layout, size_t level, size_t node) {
  return (uint32_t{1} << HWY_MIN(kFanout, layout.ChildrenBelow(level) - node * kFanout)) - 1;
}

}  // namespace farpoint::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
