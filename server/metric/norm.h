#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>

namespace farpoint {

// How the differences along each axis add up to a *score*: the distance itself, or its square for
// L2.
enum class Norm : uint8_t { kL1, kL2, kMax };

// Adds one difference to a score.
template <Norm kNorm>
double Accumulate(double score, double difference) {
  if constexpr (kNorm == Norm::kL2) return score + difference * difference;
  if constexpr (kNorm == Norm::kL1) return score + std::abs(difference);
  return std::max(score, std::abs(difference));
}

}  // namespace farpoint
