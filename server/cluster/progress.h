#pragma once

#include <map>
#include <string>

#include "storage/store.h"

namespace farpoint::cluster {

// How far a store has applied the log. Trees do not wait for one another, so some may be ahead of
// the rest.
struct Progress {
  // All entries up to here are applied. Its stream id is empty unless the store is a replica's.
  storage::Position all;
  // For some trees, by name, the last entry that changed them. It was committed with its change.
  std::map<std::string, uint64_t> trees;
  // The latest of all those.
  storage::Position newest;
};

absl::StatusOr<Progress> ReadProgress(storage::Store& store);
// Sets a store to the beginning of the log with this id or, if that is empty, to no log.
absl::Status ResetProgress(storage::Store& store, const std::string& log_id);

}  // namespace farpoint::cluster
