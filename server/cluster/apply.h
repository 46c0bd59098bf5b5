#pragma once

#include "server/api/api.h"
#include "server/cluster/log.h"

namespace farpoint::cluster {

// The outcome of a log entry. An error in it is the write's own, which every replica finds alike.
struct Applied {
  absl::StatusOr<std::string>
      reply;          // Of a request that creates, drops or merges a tree, serialized.
  Outcomes outcomes;  // Of writes of points.
};

// Runs the first of `steps` on this replica's trees, and with it as many of the next as write
// points to the same tree. The position of the last is stored in the same commit. The first must
// have an entry.
//
// Returns an outcome for each step that it ran. An error means that this replica cannot apply them
// for now, and has changed nothing.
absl::StatusOr<std::vector<Applied>> Apply(Catalog& catalog, std::span<const LogReader::Step> steps,
                                           const StopCheck& stop);

// Whether the store holds that message of the stream of points.
absl::StatusOr<bool> WasIngested(storage::Store& store, const storage::Position& message);

}  // namespace farpoint::cluster
