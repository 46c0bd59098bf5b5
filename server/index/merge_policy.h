// Which segments to join. Merging takes time linear in all its inputs, so only segments of about
// one size are joined, and a point is rewritten O(log n) times in all.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "absl/functional/function_ref.h"
#include "server/segment/snapshot.h"

namespace farpoint {

// Writers wait while a tree has this many segments. Merging leaves fewer than 60, so
// only a backlog gets there.
inline constexpr size_t kMaxSegments = 128;
// A write of this many points is taken for part of a bulk load.
inline constexpr size_t kMinBulkRows = 4096;

// What a tree is being used for. A wider merge rebuilds each point less often, and leaves more
// segments for queries to visit.
enum class Workload : uint8_t { kSteady, kQueriedLoad, kLoad };

// Whether a part is so small that this many new points are built into one segment with it. So
// single points do not each make a segment.
bool IsTail(const Part& part, size_t new_points);

// Whether new labels become Amendments. Otherwise their points are stored again, which costs a
// short point no more, and keeps its filters quick.
bool AmendsLabels(const Metric& metric);

// The parts to join next, out of the `available` indices into `parts`: the smallest size of which
// there are enough for the workload, or else one *worn* part: it is over a third deleted, or its
// amendments take over a third of its memory. Empty if there are none. It passes over those that
// fail `fits`.
std::vector<size_t> ChooseMerge(
    std::span<const Part> parts, std::span<const size_t> available, Workload workload,
    absl::FunctionRef<bool(std::span<const size_t>)> fits = [](auto) { return true; });
// The part whose deleted rows and amendments take the most memory. Empty if none has any.
std::vector<size_t> ChooseMostWorn(const Snapshot& snapshot);
// Whether deleted rows take so much memory that several parts, or a large one, must be worn.
bool IsMostlyWorn(const Snapshot& snapshot);
// The indices of all parts.
std::vector<size_t> AllParts(const Snapshot& snapshot);

// Whether there is nothing to join, no deleted row to drop, and no amendment to take in.
bool IsWhole(const Snapshot& snapshot);
// Whether the snapshot is whole, and its tree is refined to the exact order as far as the work
// budget goes.
bool IsRefined(const Snapshot& snapshot);

}  // namespace farpoint
