#pragma once

#include "server/cluster/log.h"
#include "server/metric/meter.h"
#include "storage/store.h"

namespace farpoint::cluster {

// Makes a data folder fit to follow the log, before its trees are loaded.
//
// The first replica creates the log, on top of whatever trees it has. One that the log alone cannot
// bring up to date takes a peer's checkpoint. A store that has trees of its own is refused.
// `is_restored` says that the store has just come from a backup.
absl::Status Join(const Log& log, const storage::StoreOptions& options, bool is_restored,
                  const StopCheck& stop);

// Refuses a replica's store on a server without a log, where a write would set it apart from its
// peers for good. With `leave`, it makes it a store of its own instead.
absl::Status CheckSingle(storage::Store& store, bool leave);

// The file that marks a store as new to the log. It stays until the replica has caught up once, and
// until then the replica does not serve.
std::filesystem::path JoiningMarker(const std::filesystem::path& data_dir);

}  // namespace farpoint::cluster
