#pragma once

#include <optional>

#include "absl/status/statusor.h"
#include "server/query/search.h"

namespace farpoint {

// A point of one snapshot, and its nearest in another.
struct Witness {
  PointRef remote;
  Neighbor nearest;
};

// The point of `from` that is farthest from `to`; on a tie, the one with the smallest id. With an
// `epsilon` above 0, another may be up to (1 + epsilon) times as far. Neither may be empty.
//
// It returns nothing unless the point is more than `beyond` away, which lets it prune sooner.
absl::StatusOr<std::optional<Witness>> DirectedHausdorff(Meter& meter, const Snapshot& from,
                                                         const Snapshot& to, double epsilon,
                                                         double beyond = -1);
// About its working memory.
size_t HausdorffBytes(const Snapshot& from, const Snapshot& to);

}  // namespace farpoint
