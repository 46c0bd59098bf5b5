// Makes segments from points and from other segments. Both functions fail only when the meter says
// to stop, and are safe to call concurrently with meters of their own.
#pragma once

#include <cstdint>
#include <memory>

#include "absl/status/statusor.h"
#include "server/greedy/construct.h"
#include "server/query/snapshot.h"

namespace farpoint {

// The numbers are stored on disk, and equal those of the API.
enum class MergeStrategy : uint8_t { kAuto = 1, kLinear = 2 };

enum class Refinement : uint8_t { kExact = 1, kNearExact = 2, kNone = 3 };

struct BuildOptions {
  MergeStrategy strategy = MergeStrategy::kAuto;
  ConstructOptions construct;
};

// Whether segments are built by the exact traversal of their packed layout, rather than by
// Clarkson's algorithm and GTMerge.
bool TakesPackedRoute(const Metric& metric, MergeStrategy strategy);

// `table` needs at least one point, and distinct ids.
absl::StatusOr<std::shared_ptr<const Segment>> BuildSegment(Meter& meter, const PointTable& table,
                                                            const BuildOptions& options);

// One segment with all points of a snapshot that is not empty. Its tree is refined at least as far
// as asked, where the work budget allows.
absl::StatusOr<std::shared_ptr<const Segment>> JoinSegments(Meter& meter, const Snapshot& snapshot,
                                                            Refinement refinement,
                                                            const BuildOptions& options);

// About the most memory that each of the two takes, its result included.
size_t JoinBytes(const Metric& metric, const PointTable& table, MergeStrategy strategy);
size_t JoinBytes(const Snapshot& snapshot, MergeStrategy strategy);

}  // namespace farpoint
