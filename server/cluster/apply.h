#pragma once

#include "server/api/api.h"
#include "server/cluster/cluster.pb.h"

namespace farpoint::cluster {

// The outcome of a write: its serialized reply, or its own error, which every replica finds alike.
struct Applied {
  absl::StatusOr<std::string> reply;
};

// Runs the write of a log entry on this replica's trees, and stores `position` in the same batch.
// An error means that this replica cannot apply it for now, and has changed nothing.
absl::StatusOr<Applied> Apply(Catalog& catalog, const LogEntry& entry,
                              const storage::Position& position, const StopCheck& stop);

// Whether the failure of a write lies with this server or this moment, rather than with the write.
bool IsTransient(const absl::Status& failure);

// Whether the store holds that message of the stream of points.
absl::StatusOr<bool> WasIngested(storage::Store& store, const storage::Position& message);

}  // namespace farpoint::cluster
