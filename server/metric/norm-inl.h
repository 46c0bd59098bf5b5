// The SIMD form of norm.h. Highway includes this file once for each target.
#if defined(FARPOINT_NORM_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef FARPOINT_NORM_INL_H_
#undef FARPOINT_NORM_INL_H_
#else
#define FARPOINT_NORM_INL_H_
#endif

#include <hwy/highway.h>

#include "server/metric/norm.h"

HWY_BEFORE_NAMESPACE();
namespace farpoint::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;

// Never fuses the multiplication with the addition: not every target can, and all must agree.
template <Norm kNorm, typename Vector>
HWY_INLINE Vector AccumulateLanes(Vector score, Vector difference) {
  if constexpr (kNorm == Norm::kL2) return hn::Add(score, hn::Mul(difference, difference));
  if constexpr (kNorm == Norm::kL1) return hn::Add(score, hn::Abs(difference));
  return hn::Max(score, hn::Abs(difference));
}

// Fuses them where the target can, so it serves only for bounds that allow for rounding.
template <Norm kNorm, typename Vector>
HWY_INLINE Vector AccumulateFused(Vector score, Vector difference) {
  if constexpr (kNorm == Norm::kL2) return hn::MulAdd(difference, difference, score);
  return AccumulateLanes<kNorm>(score, difference);
}

}  // namespace farpoint::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
