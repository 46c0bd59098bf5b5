// The SIMD kernels of the scan route. They compare *codes*: points as strings of small integers, or
// of bits. Every target computes the same scores.
#pragma once

#include <array>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <span>

namespace farpoint {

// How two codes give a *score*, which rises with their distance.
enum class Measure : uint8_t {
  kSquares,  // The sum of the squared differences of their bytes.
  kSum,      // The sum of the differences.
  kLargest,  // The largest difference.
  kHamming,  // The number of bits that differ.
  kJaccard,  // That number, over the bits that are set in the one plus those in the other.
};

// A kernel may read so many bytes past the end of a probe's code.
inline constexpr size_t kCodeSlack = 64;
// A block interleaves so many codes, a word of each at a time.
inline constexpr size_t kBlockCodes = 32;
inline constexpr size_t kWordBytes = 4;

// A code as it lies in a row. Kernels compare probes with *targets*, which are prepared codes.
struct Probe {
  const uint8_t* code;
  int32_t bias;  // See Kernel::probe_bias.
  float limit;
};

// Up to kBlockCodes targets, interleaved.
struct Block {
  const uint8_t* words;
  const int32_t* biases;
  const float* limits;
  uint32_t lanes;  // A bit for each target that counts.
};

// The targets of a block whose score with one probe is at most the sum of their two limits.
struct Hits {
  uint32_t probe;
  uint32_t lanes;
  std::array<float, kBlockCodes> scores;

  // Calls `visit(lane, score)` on each.
  void ForEach(auto visit) const {
    for (uint32_t left = lanes; left != 0; left &= left - 1)
      visit(std::countr_zero(left), scores[std::countr_zero(left)]);
  }
};

// The functions of one measure, for codes of `width` bytes. That is a multiple of kWordBytes unless
// they are bits.
struct Kernel {
  // The part of a probe's scores that depends on it alone.
  int32_t (*probe_bias)(const uint8_t* code, size_t width);
  // Writes `width` bytes of a target, and returns its bias. The caller pads it with zeros.
  int32_t (*prepare_target)(const uint8_t* code, size_t width, uint8_t* target);
  // Fills `hits` for each probe that has any, in order, and returns their number.
  size_t (*score_block)(std::span<const Probe> probes, size_t width, const Block& block,
                        Hits* hits);
  // Scores each probe against a single target, padded with kCodeSlack zeros.
  void (*score_target)(std::span<const Probe> probes, size_t width, const uint8_t* target,
                       int32_t bias, float* scores);
};

// The kernel of the best target that the processor supports.
const Kernel& KernelFor(Measure measure);

}  // namespace farpoint
