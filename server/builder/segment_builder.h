// Makes segments from points and from other segments. BuildSegment() and JoinSegments() fail only
// when the meter says to stop, and are safe to call concurrently with meters of their own.
#pragma once

#include <cstdint>
#include <memory>

#include "absl/status/statusor.h"
#include "server/greedy/construct.h"
#include "server/planner/planner.h"

namespace farpoint {

// How close to the exact greedy order a joined tree must come. The numbers equal those of the API.
enum class Refinement : uint8_t { kExact = 1, kNearExact = 2, kNone = 3 };

struct BuildOptions {
  MergeStrategy strategy = MergeStrategy::kAuto;
  ConstructOptions construct;
  // Whether the segment is likely to be merged again before anything reads its tree. A small one
  // then gets its tree only when that is first read, if its route searches without one.
  bool is_short_lived = false;
};

// Makes a segment of the rows as they lie, with its search index but without its tree.
std::shared_ptr<Segment> NewSegment(const Metric& metric, PointTable table);

// Builds a segment of `table`, which needs at least one point, and distinct ids.
absl::StatusOr<std::shared_ptr<Segment>> BuildSegment(Meter& meter, const PointTable& table,
                                                      const BuildOptions& options);

// Builds one segment of all points of a snapshot that is not empty. Its tree is refined at least as
// far as asked, where the work budget allows.
absl::StatusOr<std::shared_ptr<Segment>> JoinSegments(Meter& meter, const Snapshot& snapshot,
                                                      Refinement refinement,
                                                      const BuildOptions& options);

// Copies all points of a snapshot into one segment without a tree, which serves only for Search()
// and Count(). The route must be one that spans_segments().
absl::StatusOr<std::shared_ptr<Segment>> SpanSegments(Meter& meter, const Snapshot& snapshot);

// Makes a segment that serves only for Search(), Count() and filters, in the quickest way.
absl::StatusOr<std::shared_ptr<Segment>> BuildForSearch(Meter& meter, const PointTable& table);

// The memory of a segment of `table`, apart from any Copies, which take about 12 bytes a row.
size_t SegmentBytes(const Metric& metric, const TableSize& table);
// About the most memory that BuildSegment() and JoinSegments() take, their result included.
size_t BuildBytes(const Metric& metric, const TableSize& table, MergeStrategy strategy);

}  // namespace farpoint
