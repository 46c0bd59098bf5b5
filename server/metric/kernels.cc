#define HWY_WANT_AVX3_DL  // The target with vector popcounts.

#include "server/metric/kernels.h"

#include <cstdint>
#include <cstring>
#include <type_traits>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "server/metric/kernels.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

#include "server/metric/norm-inl.h"

HWY_BEFORE_NAMESPACE();
namespace farpoint::HWY_NAMESPACE {
namespace {

using Doubles = hn::CappedTag<double, kStripes>;
constexpr size_t kLanes = hn::MaxLanes(Doubles());

template <typename T>
HWY_INLINE hn::Vec<Doubles> LoadAsDoubles(const T* values) {
  if constexpr (std::is_same_v<T, double>) {
    return hn::LoadU(Doubles(), values);
  } else {
    return hn::PromoteTo(Doubles(), hn::LoadU(hn::Rebind<T, Doubles>(), values));
  }
}

template <Norm kNorm, bool kScaled, typename T>
HWY_INLINE double StripedScore(const T* a, double a_scale, const T* b, double b_scale,
                               size_t dimension) {
  const Doubles d;
  hn::Vec<Doubles> sums[kStripes / kLanes];
  for (auto& sum : sums) sum = hn::Zero(d);
  size_t axis = 0;
  for (; axis + kStripes <= dimension; axis += kStripes) {
    for (size_t v = 0; v < kStripes / kLanes; ++v) {
      auto x = LoadAsDoubles(a + axis + v * kLanes);
      auto y = LoadAsDoubles(b + axis + v * kLanes);
      if constexpr (kScaled) {
        x = hn::Mul(x, hn::Set(d, a_scale));
        y = hn::Mul(y, hn::Set(d, b_scale));
      }
      sums[v] = AccumulateLanes<kNorm>(sums[v], hn::Sub(x, y));
    }
  }
  HWY_ALIGN double stripes[kStripes];
  for (size_t v = 0; v < kStripes / kLanes; ++v) hn::Store(sums[v], d, stripes + v * kLanes);
  for (size_t i = 0; axis + i < dimension; ++i) {
    stripes[i] = Accumulate<kNorm>(stripes[i], a[axis + i] * a_scale - b[axis + i] * b_scale);
  }
  constexpr Norm kFold = kNorm == Norm::kMax ? Norm::kMax : Norm::kL1;
  for (size_t half = kStripes / 2; half > 0; half /= 2) {
    for (size_t i = 0; i < half; ++i) stripes[i] = Accumulate<kFold>(stripes[i], stripes[i + half]);
  }
  return stripes[0];
}

template <Norm kNorm, typename T>
double Score(const T* a, const T* b, size_t dimension) {
  return StripedScore<kNorm, false>(a, 1, b, 1, dimension);
}

template <typename T>
double ScaledL2(const T* a, double a_scale, const T* b, double b_scale, size_t dimension) {
  return StripedScore<Norm::kL2, true>(a, a_scale, b, b_scale, dimension);
}

BitCounts CountBits(std::string_view a, std::string_view b) {
  BitCounts counts{};
  const auto add = [&](uint64_t x, uint64_t y) HWY_ATTR {
    counts.differing += hwy::PopCount(x ^ y);
    counts.either += hwy::PopCount(x | y);
  };
  const size_t words = a.size() / sizeof(uint64_t);
  // Compilers turn this loop into vector popcounts where there are any.
  for (size_t word = 0; word < words; ++word) {
    uint64_t x = 0;
    uint64_t y = 0;
    std::memcpy(&x, &a[word * sizeof x], sizeof x);
    std::memcpy(&y, &b[word * sizeof y], sizeof y);
    add(x, y);
  }
  for (size_t i = words * sizeof(uint64_t); i < a.size(); ++i)
    add(static_cast<uint8_t>(a[i]), static_cast<uint8_t>(b[i]));
  return counts;
}

template <typename T>
constexpr VectorKernels<T> kVectorKernels{Score<Norm::kL1, T>, Score<Norm::kL2, T>,
                                          Score<Norm::kMax, T>, ScaledL2<T>};

}  // namespace

const Kernels* TargetKernels() {
  static constexpr Kernels kKernels{kVectorKernels<float>, kVectorKernels<double>, CountBits};
  return &kKernels;
}

}  // namespace farpoint::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace farpoint {

HWY_EXPORT(TargetKernels);

const Kernels* ChooseKernels() { return HWY_DYNAMIC_DISPATCH(TargetKernels)(); }

}  // namespace farpoint
#endif
