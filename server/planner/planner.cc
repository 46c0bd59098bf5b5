#include "server/planner/planner.h"

#include "server/packed/layout.h"
#include "server/packed/route.h"
#include "server/scan/route.h"

namespace farpoint {
namespace {

// Up to this dimension, the packed route builds a tree faster than the paper's algorithms do.
constexpr size_t kMaxPackedBuildDimension = 6;

constinit const PackedRoute kPackedBuildAndSearch(/*builds_trees=*/true);
constinit const PackedRoute kPackedSearch(/*builds_trees=*/false);
constinit const ScanRoute kScan;

}  // namespace

const Route& RouteFor(const Metric& metric, MergeStrategy strategy) {
  if (!metric.space().HasCoordinates()) return kScan;
  const size_t dimension = metric.embedded_dimension();
  if (dimension > PackedLayout::kMaxDimension) return kScan;
  if (dimension > kMaxPackedBuildDimension || strategy == MergeStrategy::kLinear)
    return kPackedSearch;
  return kPackedBuildAndSearch;
}

}  // namespace farpoint
