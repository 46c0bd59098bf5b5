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
#include <bit>
#include <cstring>
#include <limits>
#include <type_traits>

#include "server/packed/block-inl.h"
#include "server/packed/index.h"

HWY_BEFORE_NAMESPACE();
namespace farpoint::HWY_NAMESPACE {

// Raises a score by the most that rounding can hide. If one pair's canonical distance is at most
// another's, its score is at most the loosened score of the other. The factor covers a rounding for
// each axis in each score and each distance, and the sphere's trigonometry; the term covers
// underflow. An overflowed score is +∞ and obeys this too, and -∞ stays below all scores.
//
// In a rounded layout, it also adds the margin m to the length that the score s stands for. For L2
// that is (√s + m)² = s + 2m√s + m².
template <typename T, Norm kNorm, bool kRounded>
class Loosener {
 public:
  Loosener() = default;
  HWY_INLINE explicit Loosener(double margin)
      : slope_(static_cast<T>(2 * margin * kFactor)),
        term_(static_cast<T>((kNorm == Norm::kL2 ? margin * margin : margin) * kFactor) +
              std::numeric_limits<T>::min()) {}

  HWY_INLINE T operator()(T score) const {
    const T loosened = score * kFactor + term();
    if constexpr (kNeedsRoot)
      return loosened + slope_ * std::bit_cast<T>((std::bit_cast<int32_t>(score) >> 1) + kRootBits);
    return loosened;
  }

  template <size_t kCount>
  HWY_INLINE Block<T, kCount> operator()(Block<T, kCount> scores) const {
    const Tag<T> d;
    for (auto& vector : scores.vectors) {
      auto added = hn::Set(d, term());
      if constexpr (kNeedsRoot) {
        const Tag<int32_t> bits;
        const auto root =
            hn::Add(hn::ShiftRight<1>(hn::BitCast(bits, vector)), hn::Set(bits, kRootBits));
        added = hn::MulAdd(hn::BitCast(d, root), hn::Set(d, slope_), added);
      }
      vector = hn::MulAdd(vector, hn::Set(d, kFactor), added);
    }
    return scores;
  }

  // The highest score that a pair within `distance` can have.
  HWY_INLINE T BoundAt(const Metric& metric, double distance) const {
    const double score = distance == kInfinity ? kInfinity : metric.ScoreAt(distance);
    return score < std::numeric_limits<T>::max() ? (*this)(static_cast<T>(score))
                                                 : std::numeric_limits<T>::infinity();
  }

 private:
  static constexpr T kFactor = 1 + (sizeof(T) == 4 ? 32 : 256) * std::numeric_limits<T>::epsilon();
  static constexpr bool kNeedsRoot = kRounded && kNorm == Norm::kL2;
  // Half the bits of a float, plus these, are those of a number from √s to 1.07 √s.
  static constexpr int32_t kRootBits = 0x1FC00000;

  HWY_INLINE T term() const { return kRounded ? term_ : std::numeric_limits<T>::min(); }

  T slope_ = 0;
  T term_ = 0;
};

// The factor by which an approximate search shrinks its bound on scores. A pair that scores more
// than this share of another's score is more than 1 / (1 + epsilon) as far. On the sphere the chord
// is concave in the angle, so it shrinks least between opposite points.
HWY_INLINE double ScoreShrink(const Metric& metric, double epsilon) {
  if (epsilon == 0) return 1;
  const double far = metric.space().IsSpherical() ? metric.HalfTurn() : 1;
  return metric.ScoreAt(far / (1 + HWY_MIN(epsilon, 1e6))) / metric.ScoreAt(far);
}

// Scores leaves and boxes from one point. A `kDimension` of 0 leaves the dimension to run time.
template <LayoutPrecision kPrecision, Norm kNorm, size_t kDimension>
class Probe {
 public:
  static constexpr bool kRounded = kPrecision == LayoutPrecision::kRounded;
  // The type of the scores, and the type that holds a coordinate exactly.
  using T = std::conditional_t<kPrecision == LayoutPrecision::kDouble, double, float>;
  using Exact = std::conditional_t<kPrecision == LayoutPrecision::kFloat, float, double>;
  using Loosen = Loosener<T, kNorm, kRounded>;

  Probe() = default;
  HWY_INLINE Probe(const Metric& metric, Point point)
      : dimension_(kDimension != 0 ? kDimension : metric.embedded_dimension()) {
    if (metric.space().metric != MetricKind::kAngular) {
      // A point begins with its embedded coordinates.
      std::memcpy(exact_, &point.front(), dimension() * sizeof(Exact));
    } else if constexpr (std::is_same_v<Exact, double>) {
      metric.Embed(point, exact_);
    }
  }

  // A probe at a row of a segment. Its layout is quicker to reach than its points, if that is
  // exact.
  HWY_INLINE Probe(const Metric& metric, const Segment& segment, const PackedLayout& layout,
                   Row row)
      : dimension_(layout.dimension()) {
    if constexpr (kRounded) {
      *this = Probe(metric, segment.points()[row]);
    } else {
      for (size_t axis = 0; axis < dimension(); ++axis)
        exact_[axis] = layout.Leaf<T>(row / kLeafRows)[axis * kLeafRows + row % kLeafRows];
    }
  }
  // A probe at the coordinates() of another.
  HWY_INLINE explicit Probe(std::span<const Exact> coordinates) : dimension_(coordinates.size()) {
    std::copy_n(coordinates.data(), dimension(), exact_);
  }
  std::span<const Exact> coordinates() const { return {exact_, dimension()}; }

  // Prepares to score the leaves and boxes of this layout.
  HWY_INLINE Probe& Enter(const PackedLayout& layout) {
    for (size_t axis = 0; axis < dimension() && kRounded; ++axis)
      offsets_[axis] = static_cast<T>(exact_[axis] - layout.rounding().origin[axis]);
    return *this;
  }

  // The score of another probe in double precision, for Metric::DistanceAt().
  HWY_INLINE double ExactScore(const Probe& other) const {
    double score = 0;
    for (size_t axis = 0; axis < dimension(); ++axis)
      score = Accumulate<kNorm>(score, double{exact_[axis]} - other.exact_[axis]);
    return score;
  }

  HWY_INLINE Block<T, kLeafRows> LeafScores(const T* leaf) const {
    auto scores = Block<T, kLeafRows>::All(0);
    for (size_t axis = 0; axis < dimension(); ++axis) {
      const auto here = hn::Set(Tag<T>(), Here(axis));
      const auto values = Block<T, kLeafRows>::Load(leaf + axis * kLeafRows);
      for (size_t v = 0; v < values.kVectors; ++v) {
        scores.vectors[v] =
            AccumulateLanes<kNorm>(scores.vectors[v], hn::Sub(values.vectors[v], here));
      }
    }
    return scores;
  }

  // Scores the nearest spot of each box. Rounding is monotone, so no point inside scores less.
  HWY_INLINE Block<T, kFanout> NearScores(const T* boxes) const {
    auto scores = Block<T, kFanout>::All(0);
    ForEachSlab(boxes, [&](size_t v, auto below, auto above) HWY_ATTR {
      scores.vectors[v] = AccumulateLanes<kNorm>(scores.vectors[v], GapOf(below, above));
    });
    return scores;
  }

  // The scores of each box's nearest spot and farthest corner. They are rounded in their own way,
  // so they bound those inside only with a Loosener. Both are +∞ for an empty box.
  struct Extremes {
    Block<T, kFanout> near;
    Block<T, kFanout> far;
  };
  HWY_INLINE Extremes ExtremeScores(const T* boxes) const {
    Extremes scores{Block<T, kFanout>::All(0), Block<T, kFanout>::All(0)};
    ForEachSlab(boxes, [&](size_t v, auto below, auto above) HWY_ATTR {
      scores.near.vectors[v] = AccumulateFused<kNorm>(scores.near.vectors[v], GapOf(below, above));
      scores.far.vectors[v] = AccumulateFused<kNorm>(scores.far.vectors[v], hn::Min(below, above));
    });
    return scores;
  }

 private:
  size_t dimension() const { return kDimension == 0 ? dimension_ : kDimension; }
  HWY_INLINE T Here(size_t axis) const {
    return kRounded ? offsets_[axis] : static_cast<T>(exact_[axis]);
  }

  // For each axis and each vector of boxes, tells `visit` how far the probe is below the low ends
  // and above the high ends.
  HWY_INLINE void ForEachSlab(const T* boxes, auto visit) const {
    for (size_t axis = 0; axis < dimension(); ++axis) {
      const auto here = hn::Set(Tag<T>(), Here(axis));
      const auto lows = Block<T, kFanout>::Load(boxes + axis * 2 * kFanout);
      const auto highs = Block<T, kFanout>::Load(boxes + (axis * 2 + 1) * kFanout);
      for (size_t v = 0; v < lows.kVectors; ++v)
        visit(v, hn::Sub(lows.vectors[v], here), hn::Sub(here, highs.vectors[v]));
    }
  }
  static HWY_INLINE auto GapOf(auto below, auto above) {
    return hn::Max(hn::Max(below, above), hn::Zero(Tag<T>()));
  }

  static constexpr size_t kCapacity = kDimension == 0 ? PackedLayout::kMaxDimension : kDimension;

  size_t dimension_ = 0;
  Exact exact_[kCapacity];
  T offsets_[kRounded ? kCapacity : 1];  // From the origin of a rounded layout.
};

template <template <typename> class Walk, LayoutPrecision kPrecision, typename... Arguments>
HWY_INLINE auto RunInPrecision(const Metric& metric, Arguments&&... arguments) {
  if (metric.norm() == Norm::kL1) return Walk<Probe<kPrecision, Norm::kL1, 0>>::Run(arguments...);
  if (metric.norm() == Norm::kMax) return Walk<Probe<kPrecision, Norm::kMax, 0>>::Run(arguments...);
  if (metric.embedded_dimension() == 3)
    return Walk<Probe<kPrecision, Norm::kL2, 3>>::Run(arguments...);
  return Walk<Probe<kPrecision, Norm::kL2, 0>>::Run(arguments...);
}

// Calls Walk<P>::Run(arguments...), for the Probe type P that fits the metric in layouts that are
// not rounded.
template <template <typename> class Walk, typename... Arguments>
HWY_INLINE auto RunWithExactProbe(const Metric& metric, Arguments&&... arguments) {
  return metric.embeds_in_floats()
             ? RunInPrecision<Walk, LayoutPrecision::kFloat>(metric, arguments...)
             : RunInPrecision<Walk, LayoutPrecision::kDouble>(metric, arguments...);
}

// The same in any layouts.
template <template <typename> class Walk, typename... Arguments>
HWY_INLINE auto RunWithProbe(const Metric& metric, const Layouts& layouts,
                             Arguments&&... arguments) {
  return layouts.precision() == LayoutPrecision::kRounded
             ? RunInPrecision<Walk, LayoutPrecision::kRounded>(metric, arguments...)
             : RunWithExactProbe<Walk>(metric, arguments...);
}

// One bit for each child that a node has.
HWY_INLINE uint32_t ChildrenOf(const PackedLayout& layout, size_t level, size_t node) {
  return (uint32_t{1} << HWY_MIN(kFanout, layout.ChildrenBelow(level) - node * kFanout)) - 1;
}

// One bit for each of a node's boxes that is not empty.
template <typename T>
HWY_INLINE uint32_t FilledBoxes(const T* boxes) {
  return Block<T, kFanout>::Load(boxes).AtMost(Block<T, kFanout>::Load(boxes + kFanout));
}

// Copies the sites that may be nearest to a row of one child to `own`, and returns their number.
// For each site, `reached` has a bit for each such child.
HWY_INLINE size_t SitesOfChild(std::span<const uint32_t> sites, const uint32_t* reached, int child,
                               uint32_t* own) {
  using Sites = Block<uint32_t, kFanout>;
  size_t count = 0;
  size_t i = 0;
  for (; i + kFanout <= sites.size(); i += kFanout) {
    const uint32_t marked = Sites::Load(reached + i).WithBit(child);
    Sites::Load(&sites[i]).StoreMarked(marked, own + count);
    count += hwy::PopCount(marked);
  }
  for (; i < sites.size(); ++i) {
    own[count] = sites[i];
    count += (reached[i] >> child) & 1;
  }
  return count;
}

}  // namespace farpoint::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
