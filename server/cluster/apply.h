#pragma once

#include "server/api/api.h"
#include "server/cluster/change.h"

namespace farpoint::cluster {

// The outcome of a log entry. An error in it is the write's own, which every replica finds alike.
struct Applied {
  // Of a request that creates, drops or merges a tree, serialized.
  absl::StatusOr<std::string> reply;
  Outcomes outcomes;  // Of writes of points.
};

// Runs one change on this replica's trees, or several that write points to one tree. Their position
// is stored in the same commit. Changes in other lanes may be applied meanwhile.
//
// Returns an outcome for each. An error means that this replica cannot apply them for now, and has
// changed nothing.
absl::StatusOr<std::vector<Applied>> Apply(Catalog& catalog, std::span<const Change* const> changes,
                                           const StopCheck& stop);

// Whether the store holds that message of the stream of points.
absl::StatusOr<bool> WasIngested(storage::Store& store, const storage::Position& message);

}  // namespace farpoint::cluster
