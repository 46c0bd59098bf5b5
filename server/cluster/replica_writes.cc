// How a Replica appends writes to the log, and learns their outcome.
#include <map>
#include <thread>

#include "absl/cleanup/cleanup.h"
#include "base/errors.h"
#include "proto/api_level.h"
#include "server/cluster/replica.h"

namespace farpoint::cluster {
namespace {

// The error of a write that may have reached the log before `cause` ended the wait for it.
absl::Status MayBeInLog(const absl::Status& cause) {
  if (!absl::IsUnavailable(cause)) return cause;
  return Error(kOutcomeUnknown, MessageOf(cause) +
                                    "; the write may or may not be stored, and it is safe to send "
                                    "it again with the same request_id");
}

LogEntry EntryOf(const google::protobuf::Message& request) {
  LogEntry entry;
  entry.set_format(kFirstLogFormat);
  if (const auto* create = dynamic_cast<const v1::CreateTreeRequest*>(&request))
    entry.set_format(FirstFormatWith(static_cast<MetricKind>(create->config().metric())));
  entry.set_request_type(request.GetTypeName());
  request.SerializeToString(entry.mutable_request());
  return entry;
}

// Copies a request's place in the stream of points, if it came from there.
void NoteIngest(const PointRequest& request, auto& logged) {
  if (request.origin == nullptr) return;
  for (const auto& [key, position] : request.origin->positions) *logged.mutable_ingest() = position;
}

bool NeedsThirdFormat(const PointRequest& request) {
  return request.is_expiry ||
         std::visit([](const auto* message) { return ApiLevelOf(*message); }, request.message) > 1;
}

// The entry of several callers' requests to one tree, in the earliest format that has them all.
LogEntry EntryOf(std::span<const std::span<const PointRequest>> chains) {
  const bool is_third = std::ranges::any_of(
      chains, [](auto chain) { return std::ranges::any_of(chain, NeedsThirdFormat); });
  if (!is_third && chains.size() == 1 && chains[0].size() == 1) {
    LogEntry entry = EntryOf(chains[0][0].proto());
    NoteIngest(chains[0][0], entry);
    return entry;
  }
  LogEntry entry;
  entry.set_format(is_third ? kThirdLogFormat : kSecondLogFormat);
  for (const std::span<const PointRequest> chain : chains) {
    for (const PointRequest& request : chain) {
      LogEntry::PointWrite& write = *entry.add_writes();
      request.proto().SerializeToString(write.mutable_request());
      is_third ? write.set_kind(request.kind())
               : write.set_is_delete(request.kind() == Receipt::KIND_DELETE);
      write.set_follows(request.follows && &request != chain.data());
      NoteIngest(request, write);
    }
  }
  return entry;
}

}  // namespace

absl::Status Replica::Append(const google::protobuf::Message& request, const StopCheck& stop,
                             google::protobuf::Message& response) {
  LogEntry entry = EntryOf(request);
  ASSIGN_OR_RETURN(const Applied applied, AppendEntry(entry, stop));
  if (request.GetDescriptor() == v1::CreateTreeRequest::descriptor()) {
    std::unique_lock lock(mutex_);
    const Clock::time_point leases_end = last_drop_ + kLease;
    lock.unlock();
    std::this_thread::sleep_until(leases_end);
  }
  RETURN_IF_ERROR(applied.reply.status());
  response.ParseFromString(*applied.reply);
  return absl::OkStatus();
}

Outcomes Replica::AppendPoints(std::span<const PointRequest> requests, const StopCheck& stop) {
  Submission own{requests, stop};
  size_t bytes = 0;
  for (const PointRequest& request : requests) bytes += request.proto().ByteSizeLong();
  // A large write gains nothing by sharing an entry, and others need not wait until it is applied.
  if (bytes >= kGroupBytes / 4) {
    AppendGroup(std::array{&own});
    return std::move(own.outcomes);
  }
  const absl::Status status =
      submissions_.Submit(own, bytes, stop, [&](std::span<Submission* const> group) {
        std::map<std::string_view, std::vector<Submission*>> by_tree;
        for (Submission* each : group) by_tree[each->requests[0].tree()].push_back(each);
        for (const auto& [tree, members] : by_tree) AppendGroup(members);
      });
  // Outcomes are missing if the leader ran out of memory.
  own.outcomes.resize(
      requests.size(),
      status.ok() ? MayBeInLog(Error(kLogUnavailable, "the server ran out of memory")) : status);
  return std::move(own.outcomes);
}

// Appends submissions to one tree as one entry, and gives each its outcomes.
void Replica::AppendGroup(std::span<Submission* const> group) {
  std::vector<std::span<const PointRequest>> chains;
  for (const Submission* each : group) chains.push_back(each->requests);
  LogEntry entry = EntryOf(chains);
  // The wait ends once no caller is left.
  absl::StatusOr<Applied> applied = AppendEntry(entry, [&] {
    absl::Status status;
    for (const Submission* each : group) {
      if (status = each->stop ? each->stop() : absl::OkStatus(); status.ok()) break;
    }
    return status;
  });
  size_t next = 0;
  for (Submission* each : group) {
    while (each->outcomes.size() < each->requests.size())
      each->outcomes.push_back(applied.ok() ? std::move(applied->outcomes[next++])
                                            : applied.status());
  }
}

absl::StatusOr<Applied> Replica::AppendEntry(LogEntry& entry, const StopCheck& stop) {
  const int64_t now = UnixMilliseconds();
  entry.set_unix_seconds(now / 1000);
  if (entry.format() >= kThirdLogFormat) entry.set_milliseconds(now % 1000);
  const std::string id = NewToken();
  std::unique_lock lock(mutex_);
  const auto own = own_writes_.emplace(id, std::nullopt).first;
  lock.unlock();
  const absl::Cleanup forget = [&] {
    const std::lock_guard relock(mutex_);
    own_writes_.erase(own);
  };
  const absl::StatusOr<uint64_t> sequence = log_.Append(log_id_, id, entry);
  RETURN_IF_ERROR(MayBeInLog(sequence.ok() ? Await(*sequence, stop) : sequence.status()));
  if (std::optional<Applied>& applied = own->second) return *std::move(applied);
  return Error(kLogUnavailable, "the log did not get all of the write in time; nothing was stored");
}

}  // namespace farpoint::cluster
