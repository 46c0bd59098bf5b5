// SIMD on the 16 children of a node or the 32 rows of a leaf, whatever the width of the processor's
// vectors. Highway includes this file once for each target.
#if defined(FARPOINT_PACKED_BLOCK_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef FARPOINT_PACKED_BLOCK_INL_H_
#undef FARPOINT_PACKED_BLOCK_INL_H_
#else
#define FARPOINT_PACKED_BLOCK_INL_H_
#endif

#include <hwy/highway.h>

#include <array>
#include <type_traits>

#include "server/metric/norm-inl.h"
#include "server/packed/layout.h"

HWY_BEFORE_NAMESPACE();
namespace farpoint::HWY_NAMESPACE {

inline constexpr size_t kLeafRows = PackedLayout::kLeafRows;
inline constexpr size_t kFanout = PackedLayout::kFanout;

template <typename T>
using Tag = hn::CappedTag<T, kFanout>;

// For each set of lanes, as bits, the lanes in it.
template <typename Index, size_t kLanes>
constexpr auto MarkedLanes() {
  std::array<std::array<Index, kLanes>, size_t{1} << kLanes> table{};
  for (size_t bits = 0; bits < table.size(); ++bits) {
    for (size_t lane = 0, count = 0; lane < kLanes; ++lane) {
      if (((bits >> lane) & 1) != 0) table[bits][count++] = static_cast<Index>(lane);
    }
  }
  return table;
}

// `kCount` numbers in as many vectors as that takes.
template <typename T, size_t kCount>
struct Block {
  using Vector = hn::Vec<Tag<T>>;
  static constexpr size_t kLanes = hn::MaxLanes(Tag<T>());
  static constexpr size_t kVectors = kCount / kLanes;

#if HWY_ARCH_ARM
  // GCC compiles an implicit constructor without the target's options, and then cannot inline the
  // constructor of a NEON vector into it.
  Block() {}
#endif

  static HWY_INLINE Block Load(const T* values) {
    Block block;
    for (size_t v = 0; v < kVectors; ++v)
      block.vectors[v] = hn::LoadU(Tag<T>(), values + v * kLanes);
    return block;
  }

  HWY_INLINE void Store(T* values) const {
    for (size_t v = 0; v < kVectors; ++v) hn::StoreU(vectors[v], Tag<T>(), values + v * kLanes);
  }

  // Bit i says whether number i is at most number i of `other`.
  HWY_INLINE uint32_t AtMost(const Block& other) const {
    uint32_t bits = 0;
    for (size_t v = 0; v < kVectors; ++v) {
      uint64_t lanes = 0;
      if constexpr (std::is_integral_v<T>) {
        hn::StoreMaskBits(Tag<T>(), hn::Not(hn::Lt(other.vectors[v], vectors[v])),
                          reinterpret_cast<uint8_t*>(&lanes));
      } else {
        hn::StoreMaskBits(Tag<T>(), hn::Le(vectors[v], other.vectors[v]),
                          reinterpret_cast<uint8_t*>(&lanes));
      }
      bits |= static_cast<uint32_t>(lanes) << (v * kLanes);
    }
    return bits;
  }

  // Bit i says whether number i has this bit.
  HWY_INLINE uint32_t WithBit(int bit) const {
    uint32_t bits = 0;
    for (size_t v = 0; v < kVectors; ++v) {
      uint64_t lanes = 0;
      hn::StoreMaskBits(Tag<T>(), hn::TestBit(vectors[v], hn::Set(Tag<T>(), T{1} << bit)),
                        reinterpret_cast<uint8_t*>(&lanes));
      bits |= static_cast<uint32_t>(lanes) << (v * kLanes);
    }
    return bits;
  }

  static HWY_INLINE Block All(T value) {
    Block block;
    for (Vector& vector : block.vectors) vector = hn::Set(Tag<T>(), value);
    return block;
  }

  static HWY_INLINE auto MaskOf(uint32_t bits, size_t vector) {
    const uint64_t lanes = bits >> (vector * kLanes);
    return hn::LoadMaskBits(Tag<T>(), reinterpret_cast<const uint8_t*>(&lanes));
  }

  // Takes the numbers that `bits` marks from `other`.
  HWY_INLINE Block Blend(uint32_t bits, const Block& other) const {
    Block block;
    for (size_t v = 0; v < kVectors; ++v) {
      block.vectors[v] = hn::IfThenElse(MaskOf(bits, v), other.vectors[v], vectors[v]);
    }
    return block;
  }

  HWY_INLINE Block Least(const Block& other) const {
    Block block;
    for (size_t v = 0; v < kVectors; ++v) block.vectors[v] = hn::Min(vectors[v], other.vectors[v]);
    return block;
  }
  // first, first + kStep, and so on.
  template <T kStep = 1>
  static HWY_INLINE Block From(T first) {
    static constexpr auto kOffsets = [] {
      std::array<T, kCount> offsets{};
      for (size_t i = 0; i < kCount; ++i) offsets[i] = static_cast<T>(i) * kStep;
      return offsets;
    }();
    Block block = Load(kOffsets.data());
    for (Vector& vector : block.vectors) vector = hn::Add(vector, hn::Set(Tag<T>(), first));
    return block;
  }
  // Moves the marked lanes to the front. On AVX2, GCC would have Highway's Compress() copy its
  // table to the stack at each call, which takes most of a search's time.
  static HWY_INLINE Vector MarkedFirst(Vector vector, uint32_t lanes) {
#if HWY_TARGET == HWY_AVX2
    static constexpr auto kIndices = MarkedLanes<hwy::MakeSigned<T>, kLanes>();
    return hn::TableLookupLanes(vector, hn::SetTableIndices(Tag<T>(), kIndices[lanes].data()));
#else
    return hn::Compress(vector, MaskOf(lanes, 0));
#endif
  }
  // Stores the numbers that `bits` marks, side by side. It may overwrite up to kCount numbers.
  HWY_INLINE void StoreMarked(uint32_t bits, T* values) const {
    for (size_t v = 0; v < kVectors; ++v) {
      const uint32_t lanes = (bits >> (v * kLanes)) & ((uint32_t{1} << kLanes) - 1);
      hn::StoreU(MarkedFirst(vectors[v], lanes), Tag<T>(), values);
      values += hwy::PopCount(lanes);
    }
  }

  HWY_INLINE T Min() const {
    Vector least = vectors[0];
    for (size_t v = 1; v < kVectors; ++v) least = hn::Min(least, vectors[v]);
    return hn::GetLane(hn::MinOfLanes(Tag<T>(), least));
  }

  HWY_INLINE T Max() const {
    Vector most = vectors[0];
    for (size_t v = 1; v < kVectors; ++v) most = hn::Max(most, vectors[v]);
    return hn::GetLane(hn::MaxOfLanes(Tag<T>(), most));
  }

  Vector vectors[kVectors];
};

}  // namespace farpoint::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
