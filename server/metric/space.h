#pragma once

#include <cstdint>
#include <string>
#include <string_view>

namespace farpoint {

// The numbers of both enums are stored on disk, and equal those of the API.
enum class MetricKind : uint8_t {
  kEuclidean = 1,
  kManhattan = 2,
  kChebyshev = 3,
  kAngular = 4,
  kHaversine = 5,
  kHamming = 6,
  kLevenshtein = 7,
  kJaccard = 8,
};

enum class Dtype : uint8_t { kNone = 0, kF64 = 1, kF32 = 2 };

// What the points of a tree are, and how they are measured.
struct Space {
  MetricKind metric = MetricKind::kEuclidean;
  uint32_t dimension = 0;  // Bits for a bit vector; 2 for haversine; 0 for Levenshtein.
  Dtype dtype = Dtype::kF64;

  bool HasBits() const { return metric == MetricKind::kHamming || metric == MetricKind::kJaccard; }
  bool HasCoordinates() const { return !HasBits() && metric != MetricKind::kLevenshtein; }
  bool IsSpherical() const {
    return metric == MetricKind::kAngular || metric == MetricKind::kHaversine;
  }
  // Whether the fields fit together. A Metric needs a valid space.
  bool IsValid() const;

  bool operator==(const Space&) const = default;
};

std::string_view NameOf(MetricKind metric);

// For example "euclidean, 3 x f32".
std::string Describe(const Space& space);

}  // namespace farpoint
