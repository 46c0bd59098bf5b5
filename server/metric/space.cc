#include "server/metric/space.h"

#include <fmt/core.h>

namespace farpoint {

bool Space::IsValid() const {
  if (NameOf(metric).empty()) return false;
  if (!HasCoordinates()) {
    return dtype == Dtype::kNone && (dimension == 0) == (metric == MetricKind::kLevenshtein);
  }
  if (dtype != Dtype::kF64 && dtype != Dtype::kF32) return false;
  return metric == MetricKind::kHaversine ? dimension == 2 : dimension > 0;
}

std::string_view NameOf(MetricKind metric) {
  switch (metric) {
    case MetricKind::kEuclidean:
      return "euclidean";
    case MetricKind::kManhattan:
      return "manhattan";
    case MetricKind::kChebyshev:
      return "chebyshev";
    case MetricKind::kAngular:
      return "angular";
    case MetricKind::kHaversine:
      return "haversine";
    case MetricKind::kHamming:
      return "hamming";
    case MetricKind::kLevenshtein:
      return "levenshtein";
    case MetricKind::kJaccard:
      return "jaccard";
  }
  return {};
}

std::string Describe(const Space& space) {
  if (space.metric == MetricKind::kLevenshtein) return std::string(NameOf(space.metric));
  if (space.HasBits()) return fmt::format("{}, {} bits", NameOf(space.metric), space.dimension);
  return fmt::format("{}, {} x {}", NameOf(space.metric), space.dimension,
                     space.dtype == Dtype::kF32 ? "f32" : "f64");
}

}  // namespace farpoint
