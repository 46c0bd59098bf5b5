// Squared distances and differing bits both come from a dot product: |a|² + |b|² - 2 a·b. The
// processor multiplies unsigned bytes by signed ones, so a target is stored less 128, and the
// probe's bias makes up for that.
#define HWY_WANT_AVX3_DL  // The target with VNNI and vector popcounts.

#include "server/scan/kernel.h"

#include <algorithm>
#include <cstring>

#include "server/column/prefetch.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "server/scan/kernel.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace farpoint::HWY_NAMESPACE {
namespace {

namespace hn = hwy::HWY_NAMESPACE;

// Each lane holds one word of a code.
using Words = hn::CappedTag<int32_t, kCodeSlack / kWordBytes>;
using Floats = hn::Rebind<float, Words>;
using Vector = hn::Vec<Words>;
constexpr size_t kLanes = hn::MaxLanes(Words());
constexpr size_t kVectorBytes = kLanes * kWordBytes;

constexpr bool IsOfBits(Measure measure) {
  return measure == Measure::kHamming || measure == Measure::kJaccard;
}

HWY_INLINE int32_t WordAt(const uint8_t* bytes) {
  int32_t word = 0;
  std::memcpy(&word, bytes, sizeof word);
  return word;
}

// ---- Add<measure>(sums, a, b) takes in the words of a probe and of a target. ----

#if HWY_TARGET == HWY_SCALAR

HWY_INLINE Vector LoadWords(const uint8_t* bytes) { return hn::Set(Words(), WordAt(bytes)); }

template <Measure kMeasure>
HWY_INLINE Vector Add(Vector sums, Vector a, Vector b) {
  int32_t sum = hn::GetLane(sums);
  for (size_t shift = 0; shift < 32; shift += 8) {
    const auto x = static_cast<uint8_t>(hn::GetLane(a) >> shift);
    const auto y = static_cast<uint8_t>(hn::GetLane(b) >> shift);
    if (kMeasure == Measure::kSquares) sum += x * static_cast<int8_t>(y);
    if (kMeasure == Measure::kSum) sum += std::abs(x - y);
    if (kMeasure == Measure::kLargest) sum = std::max(sum, std::abs(x - y));
    if (IsOfBits(kMeasure)) sum += static_cast<int32_t>(hwy::PopCount(x & y));
  }
  return hn::Set(Words(), sum);
}

#else

using Bytes = hn::Repartition<uint8_t, Words>;
using Halves = hn::Repartition<int16_t, Words>;

HWY_INLINE Vector LoadWords(const uint8_t* bytes) {
  return hn::BitCast(Words(), hn::LoadU(Bytes(), bytes));
}

// Adds to each lane the four products of its unsigned bytes in `a` and its signed ones in `b`.
HWY_INLINE Vector AddProducts(Vector sums, Vector a, Vector b) {
#if HWY_TARGET == HWY_AVX3_DL
  // Highway 1.0 has no such operation, and does not enable its intrinsic.
  asm("vpdpbusd %2, %1, %0" : "+v"(sums.raw) : "v"(a.raw), "v"(b.raw));
  return sums;
#else
  const auto x = hn::BitCast(hn::RebindToUnsigned<Halves>(), a);
  const auto y = hn::BitCast(Halves(), b);
  // Each target orders the lanes of these two in its own way, until they are rearranged. So they
  // must start from zero, not from `sums`.
  Vector products = hn::Zero(Words());
  Vector spare = hn::Zero(Words());
  products = hn::ReorderWidenMulAccumulate(Words(), hn::BitCast(Halves(), hn::ShiftRight<8>(x)),
                                           hn::ShiftRight<8>(y), products, spare);
  products = hn::ReorderWidenMulAccumulate(
      Words(), hn::And(hn::BitCast(Halves(), x), hn::Set(Halves(), 0xFF)),
      hn::ShiftRight<8>(hn::ShiftLeft<8>(y)), products, spare);
  return hn::Add(sums, hn::RearrangeToOddPlusEven(products, spare));
#endif
}

template <Measure kMeasure>
HWY_INLINE Vector Add(Vector sums, Vector a, Vector b) {
  const auto x = hn::BitCast(Bytes(), a);
  const auto y = hn::BitCast(Bytes(), b);
  const auto gaps = hn::Or(hn::SaturatedSub(x, y), hn::SaturatedSub(y, x));
  if constexpr (kMeasure == Measure::kSquares) {
    return AddProducts(sums, a, b);
  } else if constexpr (kMeasure == Measure::kSum) {
    return AddProducts(sums, hn::BitCast(Words(), gaps), hn::Set(Words(), 0x01010101));
  } else if constexpr (kMeasure == Measure::kLargest) {
    return hn::BitCast(Words(), hn::Max(hn::BitCast(Bytes(), sums), gaps));
  } else {
    const auto common = hn::BitCast(hn::RebindToUnsigned<Words>(), hn::And(a, b));
    return hn::Add(sums, hn::BitCast(Words(), hn::PopulationCount(common)));
  }
}

#endif

HWY_INLINE Vector LargestByte(Vector words) {
  const auto byte = [&](int shift) HWY_ATTR {
    return hn::And(hn::ShiftRightSame(words, shift), hn::Set(Words(), 0xFF));
  };
  return hn::Max(hn::Max(byte(0), byte(8)), hn::Max(byte(16), byte(24)));
}

// `biases` are those of probe and target together. Sums may wrap on the way, but no score does.
template <Measure kMeasure>
HWY_INLINE hn::Vec<Floats> ScoresOf(Vector sums, Vector biases) {
  if constexpr (kMeasure == Measure::kSum) return hn::ConvertTo(Floats(), sums);
  if constexpr (kMeasure == Measure::kLargest) return hn::ConvertTo(Floats(), LargestByte(sums));
  const auto scores = hn::ConvertTo(Floats(), hn::Sub(hn::Sub(biases, sums), sums));
  if constexpr (kMeasure != Measure::kJaccard) return scores;
  return hn::Div(scores, hn::ConvertTo(Floats(), hn::Max(biases, hn::Set(Words(), 1))));
}

int32_t CountBits(const uint8_t* code, size_t width) {
  size_t count = 0;
  size_t at = 0;
  for (; at + kWordBytes <= width; at += kWordBytes)
    count += hwy::PopCount(static_cast<uint32_t>(WordAt(code + at)));
  for (; at < width; ++at) count += hwy::PopCount(code[at]);
  return static_cast<int32_t>(count);
}

template <Measure kMeasure>
int32_t ProbeBias(const uint8_t* code, size_t width) {
  if (IsOfBits(kMeasure)) return CountBits(code, width);
  int32_t bias = 0;
  for (size_t at = 0; at < width && kMeasure == Measure::kSquares; ++at)
    bias += code[at] * (code[at] - 256);
  return bias;
}

template <Measure kMeasure>
int32_t PrepareTarget(const uint8_t* code, size_t width, uint8_t* HWY_RESTRICT target) {
  if (kMeasure != Measure::kSquares) {
    std::memcpy(target, code, width);
    return ProbeBias<kMeasure>(code, width);
  }
  int32_t bias = 0;
  for (size_t at = 0; at < width; ++at) {
    target[at] = code[at] ^ 0x80;
    bias += code[at] * code[at];
  }
  return bias;
}

HWY_INLINE void PrefetchProbes(std::span<const Probe> probes, size_t first, size_t count,
                               size_t width) {
  for (size_t probe = first; probe < std::min(first + count, probes.size()); ++probe)
    Prefetch(probes[probe].code, width);
}

// Scores kProbes probes from `first` on, with all their sums in registers. Returns the end of
// `hits`.
template <Measure kMeasure, size_t kProbes>
HWY_INLINE Hits* ScoreTile(const Probe* probes, size_t first, size_t width, const Block& block,
                           Hits* hits) {
  constexpr size_t kVectors = kBlockCodes / kLanes;
  probes += first;
  Vector sums[kProbes][kVectors];
  for (auto& own : sums) std::ranges::fill(own, hn::Zero(Words()));
  for (size_t at = 0; at < width; at += kWordBytes) {
    Vector targets[kVectors];
    for (size_t v = 0; v < kVectors; ++v)
      targets[v] = LoadWords(block.words + at * kBlockCodes + v * kVectorBytes);
    HWY_UNROLL(8)
    for (size_t probe = 0; probe < kProbes; ++probe) {
      const Vector word = hn::Set(Words(), WordAt(probes[probe].code + at));
      for (size_t v = 0; v < kVectors; ++v)
        sums[probe][v] = Add<kMeasure>(sums[probe][v], word, targets[v]);
    }
  }
  HWY_UNROLL(8)
  for (size_t probe = 0; probe < kProbes; ++probe) {
    hn::Vec<Floats> scores[kVectors];
    uint32_t lanes = 0;
    for (size_t v = 0; v < kVectors; ++v) {
      scores[v] =
          ScoresOf<kMeasure>(sums[probe][v], hn::Add(hn::LoadU(Words(), block.biases + v * kLanes),
                                                     hn::Set(Words(), probes[probe].bias)));
      const auto limits = hn::Add(hn::LoadU(Floats(), block.limits + v * kLanes),
                                  hn::Set(Floats(), probes[probe].limit));
      std::array<uint8_t, 8> bits{};
      hn::StoreMaskBits(Floats(), hn::Le(scores[v], limits), bits.data());
      lanes |= static_cast<uint32_t>(bits[0] | bits[1] << 8) << v * kLanes;
    }
    lanes &= block.lanes;
    if (lanes == 0) continue;
    hits->probe = first + probe;
    hits->lanes = lanes;
    for (size_t v = 0; v < kVectors; ++v)
      hn::StoreU(scores[v], Floats(), &hits->scores[v * kLanes]);
    ++hits;
  }
  return hits;
}

template <Measure kMeasure>
size_t ScoreBlock(std::span<const Probe> probes, size_t width, const Block& block, Hits* hits) {
  // As many as leave half the registers free.
  constexpr size_t kProbes = kLanes == 16 ? 8 : kLanes == 8 ? 2 : 1;
  Hits* end = hits;
  size_t first = 0;
  for (; first + kProbes <= probes.size(); first += kProbes) {
    if (width > 64) PrefetchProbes(probes, first + kProbes, kProbes, width);
    end = ScoreTile<kMeasure, kProbes>(probes.data(), first, width, block, end);
  }
  for (; first < probes.size(); ++first)
    end = ScoreTile<kMeasure, 1>(probes.data(), first, width, block, end);
  return end - hits;
}

template <Measure kMeasure>
void ScoreTarget(std::span<const Probe> probes, size_t width, const uint8_t* target, int32_t bias,
                 float* scores) {
  const size_t last = (width - 1) / kVectorBytes * kVectorBytes;
  const auto in_code = hn::FirstN(Words(), (width - last + kWordBytes - 1) / kWordBytes);
  for (size_t index = 0; index < probes.size(); ++index) {
    const Probe& probe = probes[index];
    PrefetchProbes(probes, index + 4, 1, width);
    Vector sums =
        Add<kMeasure>(hn::Zero(Words()), hn::IfThenElseZero(in_code, LoadWords(probe.code + last)),
                      LoadWords(target + last));
    for (size_t at = 0; at < last; at += kVectorBytes)
      sums = Add<kMeasure>(sums, LoadWords(probe.code + at), LoadWords(target + at));
    sums = kMeasure == Measure::kLargest ? hn::MaxOfLanes(Words(), LargestByte(sums))
                                         : hn::SumOfLanes(Words(), sums);
    scores[index] = hn::GetLane(ScoresOf<kMeasure>(sums, hn::Set(Words(), bias + probe.bias)));
  }
}

template <Measure kMeasure>
constexpr Kernel KernelOf() {
  return {&ProbeBias<kMeasure>, &PrepareTarget<kMeasure>, &ScoreBlock<kMeasure>,
          &ScoreTarget<kMeasure>};
}

const Kernel* TargetKernel(Measure measure) {
  using enum Measure;
  static constexpr std::array kKernels{KernelOf<kSquares>(), KernelOf<kSum>(), KernelOf<kLargest>(),
                                       KernelOf<kHamming>(), KernelOf<kJaccard>()};
  return &kKernels[static_cast<size_t>(measure)];
}

}  // namespace
}  // namespace farpoint::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace farpoint {

HWY_EXPORT(TargetKernel);

const Kernel& KernelFor(Measure measure) { return *HWY_DYNAMIC_DISPATCH(TargetKernel)(measure); }

}  // namespace farpoint
#endif
