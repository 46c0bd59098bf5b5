#include "server/cluster/change.h"

#include <fmt/format.h>

#include <algorithm>

#include "base/errors.h"
#include "storage/keys.h"

namespace farpoint::cluster {
namespace {

// The writes of points in an entry. Empty if it holds anything else, or cannot be read.
Change::Writes WritesOf(const LogEntry& entry) {
  Change::Writes writes;
  bool readable = true;
  const auto add = [&](const auto& source, Receipt::Kind kind, bool follows) {
    LoggedWrite& write = writes.emplace_back(
        LoggedWrite{NewPointMessage(kind), follows, kind == Receipt::KIND_EXPIRE});
    readable &= write.request().kind() == kind;
    readable &= std::visit([&](auto& message) { return message.ParseFromString(source.request()); },
                           write.message);
    if (source.has_ingest()) write.ingest = source.ingest();
  };
  if (entry.format() == kFirstLogFormat) {
    if (entry.request_type() == v1::UpsertPointsRequest::descriptor()->full_name())
      add(entry, Receipt::KIND_UPSERT, false);
    if (entry.request_type() == v1::DeletePointsRequest::descriptor()->full_name())
      add(entry, Receipt::KIND_DELETE, false);
  }
  for (const LogEntry::PointWrite& write : entry.writes()) {
    const Receipt::Kind early_kind =
        write.is_delete() ? Receipt::KIND_DELETE : Receipt::KIND_UPSERT;
    add(write, entry.format() == kSecondLogFormat ? early_kind : write.kind(), write.follows());
  }
  if (!readable) writes.clear();
  return writes;
}

template <typename Request>
bool ParseIfNamed(const LogEntry& entry, Change& change) {
  if (entry.request_type() != Request::descriptor()->full_name()) return false;
  Request& request = change.content.emplace<Request>();
  if (!request.ParseFromString(entry.request())) return false;
  change.lanes = {request.tree()};
  if constexpr (requires { request.source_tree(); }) {
    if (request.source_tree() != request.tree()) change.lanes.push_back(request.source_tree());
  }
  return true;
}

// Fills in the content and the lanes, and returns whether it could.
bool ParseContent(const LogEntry& entry, Change& change) {
  if (entry.format() < kFirstLogFormat || entry.format() > kLogFormat) return false;
  Change::Writes writes = WritesOf(entry);
  if (writes.empty()) {
    return ParseIfNamed<v1::CreateTreeRequest>(entry, change) ||
           ParseIfNamed<v1::DeleteTreeRequest>(entry, change) ||
           ParseIfNamed<v1::MergeTreesRequest>(entry, change);
  }
  change.lanes = {writes[0].request().tree()};
  if (std::ranges::any_of(writes, [](const auto& write) { return write.ingest.has_value(); }))
    change.lanes.emplace_back(kIngestLane);
  change.content = std::move(writes);
  return true;
}

}  // namespace

absl::StatusOr<Change> ParseChange(const LogReader::Step& step, const storage::Position& before) {
  const LogEntry& entry = step.entry ? *step.entry : LogEntry::default_instance();
  Change change{.entry_id = step.entry_id,
                .sequence = step.position.sequence(),
                .before = before,
                .bytes = entry.ByteSizeLong()};
  if (!ParseContent(entry, change)) {
    return Error(
        kDataDamaged,
        fmt::format(
            "the log holds a write of format {} that this farpointd cannot read; run a newer one",
            entry.format()));
  }
  change.origin = {.unix_milliseconds = 1000 * entry.unix_seconds() + entry.milliseconds(),
                   .replayed = true,
                   .has_early_rules = entry.format() < kLogFormat,
                   .positions = {{storage::TreePositionKey(change.lanes[0]), step.position}}};
  if (auto* writes = std::get_if<Change::Writes>(&change.content)) {
    for (LoggedWrite& write : *writes) {
      write.origin = change.origin;
      if (write.ingest)
        write.origin.positions.emplace_back(storage::kIngestPositionKey, *write.ingest);
    }
  }
  return change;
}

absl::StatusOr<Change> ReadAgain(const Log& log, const Change& change) {
  for (LogReader reader(log, change.before, change.before);;) {
    ASSIGN_OR_RETURN(const std::optional<LogReader::Step> step, reader.Next());
    if (!step) break;
    if (step->position.sequence() < change.sequence) continue;
    if (step->entry && step->entry_id == change.entry_id) return ParseChange(*step, change.before);
    return Error(kDataDamaged, fmt::format("the log has lost message {}", change.sequence));
  }
  RETURN_IF_ERROR(log.CheckFollowable(change.before).status());
  return Error(kLogUnavailable, fmt::format("the broker lacks message {}", change.sequence));
}

}  // namespace farpoint::cluster
