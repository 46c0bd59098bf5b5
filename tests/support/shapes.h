// Seeded point sets of the shapes that break proximity indexes.
#pragma once

#include <cstdint>
#include <ostream>
#include <random>
#include <string>
#include <vector>

#include "server/segment/segment.h"

namespace farpoint::test {

using Random = std::mt19937_64;

enum class Shape : uint8_t {
  kUniform,
  kGrid,        // Many equal distances.
  kDuplicates,  // A few places, each many times.
  kClusters,    // Tight groups far apart.
  kCircle,
  kSpread,  // Magnitudes over most of the type's range.
};

inline constexpr Shape kShapes[] = {Shape::kUniform,  Shape::kGrid,   Shape::kDuplicates,
                                    Shape::kClusters, Shape::kCircle, Shape::kSpread};

// Every metric, both coordinate types, and dimensions on each side of every change of code path.
std::vector<Space> AllSpaces();

// The SIMD targets that the processor has, as masks for hwy::SetSupportedTargetsForTest(). The best
// comes first, and the scalar one last.
std::vector<int64_t> SimdTargets();

// A number below `limit`.
inline size_t Below(Random& random, size_t limit) { return random() % limit; }

// The value of one point: coordinates in the space's type, packed bits, or text.
std::string RandomValue(const Space& space, Shape shape, Random& random);

// `count` points under shuffled `uint` ids from `first_id` on.
PointTable RandomTable(const Metric& metric, Shape shape, size_t count, Random& random,
                       uint64_t first_id = 0);

// Euclidean points on a line, with the ids 0, 1, 2, ...
inline constexpr Space kLine{MetricKind::kEuclidean, 1, Dtype::kF64};
PointTable LineTable(const std::vector<double>& positions);

// For parameterized tests, such as "euclidean_3_x_f32".
std::string TestName(const Space& space);

}  // namespace farpoint::test

namespace farpoint {

inline void PrintTo(const Space& space, std::ostream* out) { *out << Describe(space); }

}  // namespace farpoint
