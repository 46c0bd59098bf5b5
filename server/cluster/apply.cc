#include "server/cluster/apply.h"

#include <algorithm>
#include <variant>

#include "base/errors.h"
#include "storage/keys.h"

namespace farpoint::cluster {
namespace {

// A change that writes nothing commits nothing, so a restart may run it again. Its own tree is then
// as it was. But if it has another lane, what it read there may have changed.
absl::Status NoteUnwritten(storage::Store& store, const Change& change) {
  if (change.lanes.size() == 1) return absl::OkStatus();
  storage::Batch batch;
  for (const auto& [key, position] : change.origin.positions) batch.PutPosition(key, position);
  return store.Commit(batch);
}

absl::StatusOr<std::vector<Applied>> RunPointWrites(const Api& api,
                                                    std::span<const Change* const> changes,
                                                    const StopCheck& stop) {
  std::vector<Applied> applied(changes.size());
  std::vector<PointRequest> requests;
  std::vector<absl::StatusOr<Receipt>*> places;  // For the outcome of each request.
  for (size_t change = 0; change < changes.size(); ++change) {
    const auto& writes = std::get<Change::Writes>(changes[change]->content);
    applied[change].outcomes.resize(writes.size(), Receipt());
    bool after_repeat = false;
    for (size_t index = 0; index < writes.size(); ++index) {
      const LoggedWrite& write = writes[index];
      ASSIGN_OR_RETURN(const bool repeated,
                       write.ingest ? WasIngested(api.catalog().store(), *write.ingest) : false);
      if (!repeated) {
        requests.push_back(write.request());
        requests.back().follows &= !after_repeat;
        places.push_back(&applied[change].outcomes[index]);
      }
      after_repeat = repeated;
    }
  }
  Outcomes outcomes = api.WritePoints({stop}, requests);
  const bool has_written =
      std::ranges::any_of(outcomes, [](const auto& each) { return each.ok(); });
  for (size_t index = 0; index < outcomes.size(); ++index) {
    if (IsTransient(outcomes[index].status())) return outcomes[index].status();
    *places[index] = std::move(outcomes[index]);
  }
  if (!has_written) RETURN_IF_ERROR(NoteUnwritten(api.catalog().store(), *changes[0]));
  return applied;
}

absl::StatusOr<std::string> Serialized(const auto& response) {
  RETURN_IF_ERROR(response.status());
  return response->SerializeAsString();
}

// Runs a change that creates, drops or merges a tree.
absl::StatusOr<std::string> RunTreeWrite(const Api& api, const Change& change,
                                         const StopCheck& stop) {
  const Call call{stop, &change.origin};
  if (const auto* create = std::get_if<v1::CreateTreeRequest>(&change.content))
    return Serialized(api.CreateTree(call, *create));
  if (const auto* drop = std::get_if<v1::DeleteTreeRequest>(&change.content))
    return Serialized(api.DeleteTree(call, *drop));
  return Serialized(api.MergeTrees(call, std::get<v1::MergeTreesRequest>(change.content)));
}

}  // namespace

absl::StatusOr<std::vector<Applied>> Apply(Catalog& catalog, std::span<const Change* const> changes,
                                           const StopCheck& stop) {
  // No limits apply here: the replica that admitted the write has checked it against its own.
  const Api api(catalog, {.limits = {.max_dimension = SIZE_MAX, .max_string_length = SIZE_MAX}});
  const Change& first = *changes[0];
  if (std::holds_alternative<Change::Writes>(first.content))
    return RunPointWrites(api, changes, stop);
  absl::StatusOr<std::string> reply = RunTreeWrite(api, first, stop);
  if (IsTransient(reply.status())) return reply.status();
  if (!reply.ok()) RETURN_IF_ERROR(NoteUnwritten(catalog.store(), first));
  return std::vector{Applied{std::move(reply)}};
}

absl::StatusOr<bool> WasIngested(storage::Store& store, const storage::Position& message) {
  ASSIGN_OR_RETURN(const storage::Position stored, store.ReadPosition(storage::kIngestPositionKey));
  // A broker that lost messages reuses their numbers, but at a later time.
  return stored.stream_id() == message.stream_id() && stored.sequence() >= message.sequence() &&
         stored.unix_nanoseconds() >= message.unix_nanoseconds();
}

}  // namespace farpoint::cluster
