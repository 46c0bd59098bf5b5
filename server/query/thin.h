#pragma once

#include <vector>

#include "absl/status/statusor.h"
#include "server/segment/snapshot.h"

namespace farpoint {

// The part of Thin() that depends on no tree, and so need not wait for the tree's turn.
struct IndexedBatch {
  Snapshot index;              // Its ids are the rows of the batch.
  std::vector<bool> is_alone;  // For each row: whether it is known to be far from all others.
};
absl::StatusOr<IndexedBatch> IndexBatch(Meter& meter, const Column& points, double separation);

// Goes through the rows of a batch as if each were written to `live` alone, and keeps those from
// which all points of other ids are farther than `separation`. A kept row replaces the point of its
// id, for the rows after it too. If `ids` is empty, no row replaces anything.
//
// Returns the kept rows, in order. It fails only if the meter says to stop.
absl::StatusOr<std::vector<Row>> Thin(Meter& meter, const Snapshot& live,
                                      const IndexedBatch& indexed, const Column& points,
                                      const Column& ids, double separation);

}  // namespace farpoint
