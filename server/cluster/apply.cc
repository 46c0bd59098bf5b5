#include "server/cluster/apply.h"

#include <fmt/format.h>

#include "base/errors.h"
#include "server/cluster/log.h"
#include "storage/keys.h"

namespace farpoint::cluster {
namespace {

template <typename Request, typename Response>
void RunIfNamed(const Api& api, UnaryHandler<Request, Response> handler, const Call& call,
                const LogEntry& entry, std::optional<Applied>& applied) {
  Request request;
  if (entry.request_type() != Request::descriptor()->full_name() ||
      !request.ParseFromString(entry.request()))
    return;
  const absl::StatusOr<Response> response = (api.*handler)(call, request);
  applied = response.ok() ? Applied{response->SerializeAsString()} : Applied{response.status()};
}

absl::StatusOr<Applied> RunHandler(Catalog& catalog, const LogEntry& entry, const Call& call) {
  // No limits apply here: the replica that admitted the write has checked it against its own.
  const Api api(catalog, {.limits = {.max_dimension = SIZE_MAX, .max_string_length = SIZE_MAX}});
  std::optional<Applied> applied;
  if (entry.format() == kLogFormat) {
    RunIfNamed(api, &Api::CreateTree, call, entry, applied);
    RunIfNamed(api, &Api::DeleteTree, call, entry, applied);
    RunIfNamed(api, &Api::MergeTrees, call, entry, applied);
    RunIfNamed(api, &Api::UpsertPoints, call, entry, applied);
    RunIfNamed(api, &Api::DeletePoints, call, entry, applied);
  }
  if (!applied)
    return Error(
        kDataDamaged,
        fmt::format(
            "the log holds a write of format {} that this farpointd cannot read; run a newer one",
            entry.format()));
  if (IsTransient(applied->reply.status())) return applied->reply.status();
  return *std::move(applied);
}

}  // namespace

absl::StatusOr<Applied> Apply(Catalog& catalog, const LogEntry& entry,
                              const storage::Position& position, const StopCheck& stop) {
  WriteContext origin{.unix_seconds = entry.unix_seconds(),
                      .replayed = true,
                      .positions = {{storage::kLogPositionKey, position}}};
  bool repeated = false;
  if (entry.has_ingest()) {
    origin.positions.emplace_back(storage::kIngestPositionKey, entry.ingest());
    ASSIGN_OR_RETURN(repeated, WasIngested(catalog.store(), entry.ingest()));
  }
  ASSIGN_OR_RETURN(Applied applied,
                   repeated ? Applied{std::string()} : RunHandler(catalog, entry, {stop, &origin}));
  // Store the position of a write that changed nothing, and so committed no batch. If this fails,
  // the write is replayed after a restart, and changes nothing again.
  if (catalog.store().ReadPosition(storage::kLogPositionKey).value_or(position).sequence() !=
      position.sequence()) {
    storage::Batch batch;
    batch.PutPosition(storage::kLogPositionKey, position);
    catalog.store().Commit(batch).IgnoreError();
  }
  return applied;
}

bool IsTransient(const absl::Status& failure) {
  return absl::IsUnavailable(failure) || absl::IsCancelled(failure) || absl::IsDataLoss(failure) ||
         (absl::IsResourceExhausted(failure) && MetadataOf(failure)["limit"] != "points");
}

absl::StatusOr<bool> WasIngested(storage::Store& store, const storage::Position& message) {
  ASSIGN_OR_RETURN(const storage::Position stored, store.ReadPosition(storage::kIngestPositionKey));
  // A broker that lost messages reuses their numbers, but at a later time.
  return stored.stream_id() == message.stream_id() && stored.sequence() >= message.sequence() &&
         stored.unix_nanoseconds() >= message.unix_nanoseconds();
}

}  // namespace farpoint::cluster
