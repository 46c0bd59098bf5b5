#pragma once

#include <vector>

#include "absl/status/statusor.h"
#include "server/segment/snapshot.h"

namespace farpoint {

// Indexes a batch for Thin(). That depends on no tree, and so need not wait for the tree's turn.
absl::StatusOr<Snapshot> IndexBatch(Meter& meter, const Column& points);

// Goes through the rows of a batch as if each were written to `live` alone, and keeps those from
// which all points of other ids are farther than `separation`. A kept row replaces the point of its
// id, for the rows after it too. If `ids` is empty, no row replaces anything.
//
// Returns the kept rows, in order. It fails only if the meter says to stop.
absl::StatusOr<std::vector<Row>> Thin(Meter& meter, const Snapshot& live, const Snapshot& indexed,
                                      const Column& points, const Column& ids, double separation);

}  // namespace farpoint
