#include "server/cluster/node.h"

#include <spdlog/spdlog.h>

#include "base/errors.h"
#include "server/cluster/join.h"

namespace farpoint::cluster {

absl::Status Node::Join(const storage::StoreOptions& store, const StopCheck& stop) {
  if (!options_.replicate && !options_.ingest) return absl::OkStatus();
  absl::StatusOr<std::unique_ptr<Broker>> broker = Broker::Connect(options_.broker);
  if (!broker.ok())
    return Annotate(broker.status(), options_.replicate ? "--nats" : "--ingest-from");
  broker_ = *std::move(broker);
  if (!options_.replicate) return absl::OkStatus();
  log_ = std::make_unique<Log>(*broker_);
  return cluster::Join(*log_, store, options_.is_restored, stop);
}

absl::Status Node::Follow(Catalog& catalog, const std::filesystem::path& data_dir,
                          const StopCheck& stop) {
  // Longer than the brokers take to elect a leader.
  constexpr std::chrono::seconds kGiveUpAfter{10};
  if (!options_.replicate)
    return CheckSingle(catalog.store(), options_.leave || options_.is_restored);
  ASSIGN_OR_RETURN(replica_, Replica::Start(*log_, catalog, options_.log_messages_kept));
  ASSIGN_OR_RETURN(trimmer_,
                   Trimmer::Start(*log_, *replica_, catalog.store(), options_.max_log_size));
  auto last_progress = std::chrono::steady_clock::now();
  for (uint64_t applied = replica_->Status().applied;;
       std::this_thread::sleep_for(std::chrono::milliseconds(100))) {
    const absl::Status status = replica_->CatchUpAll(stop);
    RETURN_IF_ERROR(stop());
    std::error_code ignored;
    if (status.ok()) {
      std::filesystem::remove(JoiningMarker(data_dir), ignored);
      break;
    }
    const ReplicaStatus now = replica_->Status();
    if (std::exchange(applied, now.applied) != now.applied)
      last_progress = std::chrono::steady_clock::now();
    const bool gives_up = std::chrono::steady_clock::now() - last_progress > kGiveUpAfter &&
                          !std::filesystem::exists(JoiningMarker(data_dir), ignored);
    // What it has is only a part, and a checkpoint will replace that.
    if (now.has_gap && std::filesystem::exists(JoiningMarker(data_dir), ignored))
      return Error(kLogGap, MessageOf(status));
    if (now.stopped || gives_up) {
      spdlog::warn("answering reads from trees that may be behind: {}", MessageOf(status));
      break;
    }
  }
  ASSIGN_OR_RETURN(checkpoints_,
                   CheckpointServer::Start(*broker_, *replica_, catalog.store(), data_dir));
  return absl::OkStatus();
}

void Node::Ingest(const Api& api) {
  if (options_.ingest) ingestor_ = std::make_unique<Ingestor>(*broker_, api);
}

}  // namespace farpoint::cluster
