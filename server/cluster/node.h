#pragma once

#include "server/cluster/checkpoint.h"
#include "server/cluster/ingestor.h"
#include "server/cluster/trimmer.h"

namespace farpoint::cluster {

struct NodeOptions {
  BrokerOptions broker;
  bool replicate = false;
  bool ingest = false;
  bool leave = false;
  bool is_restored = false;  // Whether the store has just come from a backup.
  uint64_t log_messages_kept = 1000;
  size_t max_log_size = 0;  // See Trimmer.
};

// One server's use of NATS: replication, ingestion, both or neither. Call its three steps in order.
class Node {
 public:
  explicit Node(NodeOptions options) : options_(std::move(options)) {}

  // Connects, and makes the data folder fit to follow the log. It comes before the trees are
  // loaded.
  absl::Status Join(const storage::StoreOptions& store, const StopCheck& stop);
  // Starts applying the log, and returns once the replica has caught up or has found that it
  // cannot. The catalog must outlive this object.
  absl::Status Follow(Catalog& catalog, const std::filesystem::path& data_dir,
                      const StopCheck& stop);
  // Starts taking points from the broker. `api` must outlive this object.
  void Ingest(const Api& api);

  // Whether the log was trimmed past this replica, and a peer is up to give it a checkpoint. It
  // then takes one if it starts again.
  bool ShouldRejoin() const {
    return trimmer_ && trimmer_->has_peer() && replica_->Status().has_gap;
  }

  // Null unless the server replicates, or ingests.
  Replica* replica() const { return replica_.get(); }
  const Ingestor* ingestor() const { return ingestor_.get(); }

 private:
  const NodeOptions options_;
  std::unique_ptr<Broker> broker_;
  std::unique_ptr<Log> log_;
  std::unique_ptr<Replica> replica_;
  std::unique_ptr<Trimmer> trimmer_;
  std::unique_ptr<CheckpointServer> checkpoints_;
  std::unique_ptr<Ingestor> ingestor_;
};

}  // namespace farpoint::cluster
