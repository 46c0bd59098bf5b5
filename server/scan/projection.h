#pragma once

#include <span>
#include <vector>

#include "server/scan/codes.h"

namespace farpoint {

// Maps long codes to short vectors that are no farther apart than the codes are, and for real data
// not much nearer: their coordinates on the first principal axes, and the length of the rest.
class Projection {
 public:
  static constexpr size_t kDimension = 64;
  // By rounding, two vectors may be this much farther apart than their codes.
  static constexpr double kError = 0.25;
  using Vector = std::array<double, kDimension>;

  // Finds the axes of a sample of codes, by subspace iteration.
  Projection(std::span<const Probe> sample, size_t width);

  static size_t BytesFor(size_t width) { return width * (sizeof(Vector) + sizeof(double)); }

  std::vector<Vector> Project(std::span<const Probe> codes) const;

 private:
  // The codes less the mean, row after row.
  std::vector<double> Centered(std::span<const Probe> codes) const;

  std::vector<double> mean_;
  // A column for each axis. They are orthonormal, or zero as the last one is.
  std::vector<Vector> axes_;
};

}  // namespace farpoint
