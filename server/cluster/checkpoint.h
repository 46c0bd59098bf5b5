// How one replica's store reaches another, through the broker.
#pragma once

#include <filesystem>

#include "server/cluster/replica.h"

namespace farpoint::cluster {

// Hands out checkpoints of a replica's store. Its arguments must outlive it.
class CheckpointServer {
 public:
  static absl::StatusOr<std::unique_ptr<CheckpointServer>> Start(
      const Broker& broker, const Replica& replica, storage::Store& store,
      const std::filesystem::path& data_dir);
  ~CheckpointServer();

 private:
  CheckpointServer(const Broker& broker, const Replica& replica, storage::Store& store,
                   std::filesystem::path folder);

  // Both answer with no bytes if they cannot help.
  std::string Offer();
  std::string Read(std::string_view request);

  const Broker& broker_;
  const Replica& replica_;
  storage::Store& store_;
  const std::filesystem::path folder_;
  const std::string subject_;
  std::vector<std::jthread> threads_;
};

// Replaces the store of a data folder with a checkpoint from some replica of that log. A failure or
// a crash leaves the old store, or none. The old one moves into the folder replaced/, for it may
// hold the only copy of a write that the brokers lost.
absl::Status FetchCheckpoint(const Broker& broker, const std::string& log_id,
                             const storage::StoreOptions& store, const StopCheck& stop);

}  // namespace farpoint::cluster
