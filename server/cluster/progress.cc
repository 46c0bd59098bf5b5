#include "server/cluster/progress.h"

#include "base/errors.h"
#include "storage/keys.h"

namespace farpoint::cluster {

absl::StatusOr<Progress> ReadProgress(storage::Store& store) {
  Progress progress;
  ASSIGN_OR_RETURN(progress.all, store.ReadPosition(storage::kLogPositionKey));
  ASSIGN_OR_RETURN(const auto positions, store.ReadTreePositions());
  progress.newest = progress.all;
  for (const auto& [name, position] : positions) {
    progress.trees[name] = position.sequence();
    if (position.sequence() > progress.newest.sequence()) progress.newest = position;
  }
  return progress;
}

absl::Status ResetProgress(storage::Store& store, const std::string& log_id) {
  ASSIGN_OR_RETURN(const auto positions, store.ReadTreePositions());
  storage::Batch batch;
  for (const auto& [name, position] : positions)
    batch.RemovePosition(storage::TreePositionKey(name));
  storage::Position beginning;
  beginning.set_stream_id(log_id);
  batch.PutPosition(storage::kLogPositionKey, beginning);
  return store.Commit(batch);
}

}  // namespace farpoint::cluster
