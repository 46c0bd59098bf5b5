#pragma once

#include "server/cluster/checkpoint.h"
#include "server/cluster/ingestor.h"

namespace farpoint::cluster {

struct NodeOptions {
  BrokerOptions broker;
  bool replicate = false;
  bool ingest = false;
  bool leave = false;
  uint64_t log_messages_kept = 1000;
};

// All that one server does with NATS, which may be nothing, in the order in which it starts.
class Node {
 public:
  explicit Node(NodeOptions options) : options_(std::move(options)) {}

  // Before the trees are loaded.
  absl::Status Join(const storage::StoreOptions& store, const StopCheck& stop);
  // Returns once a replica has caught up, or has found that it cannot. The catalog must outlive
  // this object.
  absl::Status Follow(Catalog& catalog, const std::filesystem::path& data_dir,
                      const StopCheck& stop);
  // `api` must outlive this object.
  void Ingest(const Api& api);

  // Null where the server is or has none.
  Replica* replica() const { return replica_.get(); }
  const Ingestor* ingestor() const { return ingestor_.get(); }

 private:
  const NodeOptions options_;
  std::unique_ptr<Broker> broker_;
  std::unique_ptr<Log> log_;
  std::unique_ptr<Replica> replica_;
  std::unique_ptr<CheckpointServer> checkpoints_;
  std::unique_ptr<Ingestor> ingestor_;
};

}  // namespace farpoint::cluster
