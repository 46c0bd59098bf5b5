// The paper's constructions. Each returns a tree rooted at the smallest id, fails only when the
// meter says to stop, and is safe to call concurrently with a meter of its own.
//
// Their running times hold in low doubling dimension and turn quadratic beyond it, so each has a
// work budget. Past it, the cells are finished by Bisect(), and the tree's guarantee says so.
// Where a sample shows that the budget will not do, they can give up at once.
#pragma once

#include <cstdint>

#include "absl/status/statusor.h"
#include "server/greedy/constants.h"
#include "server/greedy/forest.h"

namespace farpoint {

struct ConstructOptions {
  Constants merge_constants = Constants::ForMerge();
  // Distance evaluations for each point, or their worth in bookkeeping. The default is enough for
  // uniform points in four dimensions.
  uint32_t budget = 300;
  // Points of a higher intrinsic dimension get a ball tree at once.
  double max_dimension = kInfinity;
};

// Runs Clarkson's algorithm to the end. The forest must have a present point.
absl::StatusOr<GreedyTree> RunClarkson(Meter& meter, const Forest& forest,
                                       const Constants& constants, uint32_t budget);

// GTMerge: an (α/γ, β, βγ²)-greedy tree on the forest's points, in 2^O(d) n time.
absl::StatusOr<GreedyTree> Merge(Meter& meter, const Forest& forest,
                                 const ConstructOptions& options = {});

enum class Precision : uint8_t { kExact, kNearExact };

// GTRefine: the tree of the exact greedy order, or of a (1 + 1/n)-approximate one.
absl::StatusOr<GreedyTree> Refine(Meter& meter, const Forest& forest, Precision precision,
                                  const ConstructOptions& options = {});

// Builds small groups of the points and merges them in pairs, in 2^O(d) n log n time whatever the
// spread. It runs on the threads of the current oneTBB arena; the tree does not depend on them.
absl::StatusOr<GreedyTree> BuildByMerging(Meter& meter, const Column& points, const Column& ids,
                                          const ConstructOptions& options = {});

// Builds the exact tree by Clarkson's algorithm, in 2^O(d) n log(spread) time. Where the spread
// makes that slow, it turns to BuildByMerging(). Needs at least one point, and distinct ids.
absl::StatusOr<GreedyTree> Build(Meter& meter, const Column& points, const Column& ids,
                                 const ConstructOptions& options = {});

}  // namespace farpoint
