#include "server/cluster/apply.h"

#include <fmt/format.h>

#include <algorithm>
#include <variant>

#include "base/errors.h"
#include "storage/keys.h"

namespace farpoint::cluster {
namespace {

using Step = LogReader::Step;

// A write of points from the log, parsed.
struct LoggedWrite {
  PointMessage message;
  bool follows = false;
  bool is_expiry = false;
  WriteContext origin;
  const storage::Position* ingest = nullptr;

  PointRequest request() const {
    return {PointRequest::Of(message).message, follows, &origin, is_expiry};
  }
};

WriteContext OriginOf(const LogEntry& entry, const storage::Position& position) {
  return {.unix_milliseconds = 1000 * entry.unix_seconds() + entry.milliseconds(),
          .replayed = true,
          .positions = {{storage::kLogPositionKey, position}}};
}

// The writes of points in a step. Empty if it holds anything else, or cannot be read.
std::vector<LoggedWrite> PointWritesOf(const Step& step) {
  std::vector<LoggedWrite> writes;
  if (!step.entry) return writes;
  const LogEntry& entry = *step.entry;
  bool readable = true;
  const auto add = [&](const auto& source, Receipt::Kind kind, bool follows) {
    LoggedWrite& write = writes.emplace_back(LoggedWrite{NewPointMessage(kind), follows,
                                                         kind == Receipt::KIND_EXPIRE,
                                                         OriginOf(entry, step.position)});
    readable &= write.request().kind() == kind;
    readable &= std::visit([&](auto& message) { return message.ParseFromString(source.request()); },
                           write.message);
    if (!source.has_ingest()) return;
    write.ingest = &source.ingest();
    write.origin.positions.emplace_back(storage::kIngestPositionKey, source.ingest());
  };
  if (entry.format() == kThirdLogFormat) {
    for (const LogEntry::PointWrite& write : entry.writes())
      add(write, write.kind(), write.follows());
  } else if (entry.format() == kSecondLogFormat) {
    for (const LogEntry::PointWrite& write : entry.writes())
      add(write, write.is_delete() ? Receipt::KIND_DELETE : Receipt::KIND_UPSERT, write.follows());
  } else if (entry.format() == kFirstLogFormat) {
    if (entry.request_type() == v1::UpsertPointsRequest::descriptor()->full_name())
      add(entry, Receipt::KIND_UPSERT, false);
    if (entry.request_type() == v1::DeletePointsRequest::descriptor()->full_name())
      add(entry, Receipt::KIND_DELETE, false);
  }
  if (!readable) writes.clear();
  return writes;
}

// The writes of as many steps, from the first, as can be committed together.
std::vector<std::vector<LoggedWrite>> GatherPointWrites(std::span<const Step> steps) {
  std::vector<std::vector<LoggedWrite>> entries;
  for (const Step& step : steps) {
    std::vector<LoggedWrite> writes = PointWritesOf(step);
    if (writes.empty()) break;
    // Whether a message of the stream of points is new depends on the entries before it being
    // stored.
    if (!entries.empty() && (writes[0].request().tree() != entries[0][0].request().tree() ||
                             std::ranges::any_of(writes, &LoggedWrite::ingest))) {
      break;
    }
    entries.push_back(std::move(writes));
  }
  return entries;
}

absl::StatusOr<std::vector<Applied>> RunPointWrites(
    const Api& api, std::span<const std::vector<LoggedWrite>> entries, const StopCheck& stop) {
  std::vector<Applied> applied(entries.size());
  std::vector<PointRequest> requests;
  std::vector<absl::StatusOr<Receipt>*> places;  // For the outcome of each request.
  for (size_t entry = 0; entry < entries.size(); ++entry) {
    applied[entry].outcomes.resize(entries[entry].size(), Receipt());
    bool after_repeat = false;
    for (size_t index = 0; index < entries[entry].size(); ++index) {
      const LoggedWrite& write = entries[entry][index];
      ASSIGN_OR_RETURN(
          const bool repeated,
          write.ingest == nullptr ? false : WasIngested(api.catalog().store(), *write.ingest));
      if (!repeated) {
        requests.push_back(write.request());
        requests.back().follows &= !after_repeat;
        places.push_back(&applied[entry].outcomes[index]);
      }
      after_repeat = repeated;
    }
  }
  Outcomes outcomes = api.WritePoints({stop}, requests);
  for (size_t index = 0; index < outcomes.size(); ++index) {
    if (IsTransient(outcomes[index].status())) return outcomes[index].status();
    *places[index] = std::move(outcomes[index]);
  }
  return applied;
}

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

// Runs a step that creates, drops or merges a tree.
absl::StatusOr<std::vector<Applied>> RunTreeWrite(const Api& api, const Step& step,
                                                  const StopCheck& stop) {
  const LogEntry& entry = step.entry ? *step.entry : LogEntry::default_instance();
  const WriteContext origin = OriginOf(entry, step.position);
  const Call call{stop, &origin};
  std::optional<Applied> applied;
  if (entry.format() == kFirstLogFormat || entry.format() == kSecondLogFormat) {
    RunIfNamed(api, &Api::CreateTree, call, entry, applied);
    RunIfNamed(api, &Api::DeleteTree, call, entry, applied);
    RunIfNamed(api, &Api::MergeTrees, call, entry, applied);
  }
  if (!applied) {
    return Error(
        kDataDamaged,
        fmt::format(
            "the log holds a write of format {} that this farpointd cannot read; run a newer one",
            entry.format()));
  }
  if (IsTransient(applied->reply.status())) return applied->reply.status();
  return std::vector{*std::move(applied)};
}

}  // namespace

absl::StatusOr<std::vector<Applied>> Apply(Catalog& catalog, std::span<const Step> steps,
                                           const StopCheck& stop) {
  // No limits apply here: the replica that admitted the write has checked it against its own.
  const Api api(catalog, {.limits = {.max_dimension = SIZE_MAX, .max_string_length = SIZE_MAX}});
  const std::vector<std::vector<LoggedWrite>> entries = GatherPointWrites(steps);
  ASSIGN_OR_RETURN(std::vector<Applied> applied, entries.empty()
                                                     ? RunTreeWrite(api, steps[0], stop)
                                                     : RunPointWrites(api, entries, stop));
  // Store the position of a write that changed nothing, and so committed no batch. If this fails,
  // the write is replayed after a restart, and changes nothing again.
  const storage::Position& position = steps[applied.size() - 1].position;
  if (catalog.store().ReadPosition(storage::kLogPositionKey).value_or(position).sequence() !=
      position.sequence()) {
    storage::Batch batch;
    batch.PutPosition(storage::kLogPositionKey, position);
    catalog.store().Commit(batch).IgnoreError();
  }
  return applied;
}

absl::StatusOr<bool> WasIngested(storage::Store& store, const storage::Position& message) {
  ASSIGN_OR_RETURN(const storage::Position stored, store.ReadPosition(storage::kIngestPositionKey));
  // A broker that lost messages reuses their numbers, but at a later time.
  return stored.stream_id() == message.stream_id() && stored.sequence() >= message.sequence() &&
         stored.unix_nanoseconds() >= message.unix_nanoseconds();
}

}  // namespace farpoint::cluster
