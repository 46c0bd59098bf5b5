#include "server/cluster/join.h"

#include <fmt/format.h>
#include <spdlog/spdlog.h>

#include <fstream>

#include "base/errors.h"
#include "server/cluster/checkpoint.h"
#include "server/cluster/progress.h"
#include "storage/keys.h"

namespace farpoint::cluster {
namespace {

// Takes one step towards joining, and returns whether the store had joined already.
absl::StatusOr<bool> JoinStep(const Log& log, const storage::StoreOptions& options,
                              bool is_restored, const StopCheck& stop) {
  ASSIGN_OR_RETURN(std::unique_ptr<storage::Store> store, storage::Store::Open(options));
  ASSIGN_OR_RETURN(const Progress progress, ReadProgress(*store));
  const storage::Position position = Spanning(progress.all, progress.newest);
  ASSIGN_OR_RETURN(const bool empty, store->IsEmpty());
  const absl::StatusOr<std::optional<LogState>> described = log.Describe();
  const std::optional<LogState> state = described.value_or(std::nullopt);
  const bool is_own = state && state->id == position.stream_id();
  // A backup of a log that is gone is a store like any other, and may begin a new one.
  if (is_restored && !is_own && !position.stream_id().empty()) {
    RETURN_IF_ERROR(described.status());
    if (state || position.sequence() > 0) {
      RETURN_IF_ERROR(ResetProgress(*store, ""));
      return false;
    }
  }
  // Whatever is wrong with the log, a store that has followed it can serve reads, and will say why
  // it does no more.
  if (is_own ? state->Reaches(position) : position.sequence() > 0) return true;
  RETURN_IF_ERROR(described.status());

  if (!state) {
    // The store learns the id first, so that after a crash it knows the log for its own.
    const std::string id = position.stream_id().empty() ? NewToken() : position.stream_id();
    RETURN_IF_ERROR(ResetProgress(*store, id));
    RETURN_IF_ERROR(log.Create(id, /*seeded=*/!empty));
  } else if (!is_own && !empty) {
    RETURN_IF_ERROR(ResetProgress(*store, ""));
    return Error(
        kNotConfigured,
        fmt::format("{} holds data of its own, and the log {} exists already; only a cluster's "
                    "first replica may bring data, so start this one on an empty folder",
                    options.data_dir.string(), log.stream()));
  } else if (is_own || state->seeded || !state->Reaches({})) {
    store.reset();
    const std::ofstream marker(JoiningMarker(options.data_dir));
    const absl::Status fetched = FetchCheckpoint(log.broker(), state->id, options, stop);
    if (is_own && ReasonOf(fetched) == kLogUnavailable.name) {
      return Error(kLogUnavailable,
                   fmt::format("this store is older than the log, and no peer gives a checkpoint; "
                               "start one. If none is left, delete the stream {} and restore the "
                               "newest backup, which loses the writes after that",
                               log.stream()));
    }
    RETURN_IF_ERROR(fetched);
    spdlog::info("took a checkpoint from a peer");
    if (!empty)
      spdlog::warn(
          "the store that it replaces is kept in {}; delete it unless the brokers lost writes",
          (options.data_dir / "replaced").string());
  } else {
    const std::ofstream marker(JoiningMarker(options.data_dir));
    RETURN_IF_ERROR(ResetProgress(*store, state->id));
  }
  return false;
}

}  // namespace

absl::Status Join(const Log& log, const storage::StoreOptions& options, bool is_restored,
                  const StopCheck& stop) {
  for (std::string logged_error;;
       std::this_thread::sleep_for(std::chrono::milliseconds(logged_error.empty() ? 10 : 300))) {
    RETURN_IF_ERROR(stop());
    const absl::StatusOr<bool> joined = JoinStep(log, options, is_restored, stop);
    if (joined.value_or(false)) return absl::OkStatus();
    if (joined.ok()) continue;
    if (ReasonOf(joined.status()) != kLogUnavailable.name) return joined.status();
    if (logged_error == MessageOf(joined.status())) continue;
    logged_error = MessageOf(joined.status());
    spdlog::warn("waiting to join the replicas: {}", logged_error);
  }
}

std::filesystem::path JoiningMarker(const std::filesystem::path& data_dir) {
  return data_dir / "joining";
}

absl::Status CheckSingle(storage::Store& store, bool leave) {
  ASSIGN_OR_RETURN(const storage::Position position, store.ReadPosition(storage::kLogPositionKey));
  if (position.stream_id().empty()) return absl::OkStatus();
  if (leave) return ResetProgress(store, "");
  return Error(kNotConfigured,
               "this data folder is a replica's; pass --nats, or --leave-cluster to make it a "
               "store of its own for good");
}

}  // namespace farpoint::cluster
