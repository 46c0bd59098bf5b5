// How a Replica appends writes to the log, and learns their outcome.
#include <thread>

#include "absl/cleanup/cleanup.h"
#include "base/errors.h"
#include "server/cluster/replica.h"

namespace farpoint::cluster {
namespace {

// The error of a write that may have reached the log before `cause` ended the wait for it.
absl::Status MayBeInLog(const absl::Status& cause) {
  if (!absl::IsUnavailable(cause) || ReasonOf(cause) == kLogFull.name) return cause;
  return Error(kOutcomeUnknown, MessageOf(cause) +
                                    "; the write may or may not be stored, and it is safe to send "
                                    "it again with the same request_id");
}

void AddWrites(std::span<const PointRequest> chain, LogEntry& entry) {
  for (const PointRequest& request : chain) {
    LogEntry::PointWrite& write = *entry.add_writes();
    request.proto().SerializeToString(write.mutable_request());
    write.set_kind(request.kind());
    write.set_follows(request.follows && &request != chain.data());
    if (request.origin == nullptr) continue;
    for (const auto& [key, position] : request.origin->positions)
      *write.mutable_ingest() = position;
  }
}

}  // namespace

absl::Status Replica::Append(const std::string& tree, const google::protobuf::Message& request,
                             const StopCheck& stop, google::protobuf::Message& response) {
  LogEntry entry;
  entry.set_request_type(request.GetTypeName());
  request.SerializeToString(entry.mutable_request());
  ASSIGN_OR_RETURN(const Applied applied, AppendEntry(tree, entry, stop));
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
  if (bytes >= Backlog::kGroupBytes / 4) {
    AppendGroup(std::array{&own});
    return std::move(own.outcomes);
  }
  const auto append = [this](std::span<Submission* const> group) { AppendGroup(group); };
  const absl::Status status = SubmissionsTo(requests[0].tree())->Submit(own, bytes, stop, append);
  // Outcomes are missing if the leader ran out of memory.
  own.outcomes.resize(
      requests.size(),
      status.ok() ? MayBeInLog(Error(kLogUnavailable, "the server ran out of memory")) : status);
  return std::move(own.outcomes);
}

// A tree's queue lives for as long as a caller is in it.
std::shared_ptr<Replica::Submissions> Replica::SubmissionsTo(const std::string& tree) {
  const std::lock_guard lock(mutex_);
  std::erase_if(submissions_, [](const auto& entry) { return entry.second.expired(); });
  std::shared_ptr<Submissions> queue = submissions_[tree].lock();
  if (!queue) submissions_[tree] = queue = std::make_shared<Submissions>(Backlog::kGroupBytes);
  return queue;
}

// Appends submissions to one tree as one entry, and gives each its outcomes.
void Replica::AppendGroup(std::span<Submission* const> group) {
  LogEntry entry;
  for (const Submission* each : group) AddWrites(each->requests, entry);
  // The wait ends once no caller is left.
  absl::StatusOr<Applied> applied = AppendEntry(group[0]->requests[0].tree(), entry, [&] {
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

absl::StatusOr<Applied> Replica::AppendEntry(const std::string& tree, LogEntry& entry,
                                             const StopCheck& stop) {
  const int64_t now = UnixMilliseconds();
  entry.set_format(kLogFormat);
  entry.set_unix_seconds(now / 1000);
  entry.set_milliseconds(now % 1000);
  const std::string id = NewToken();
  std::unique_lock lock(mutex_);
  const auto own = own_writes_.emplace(id, std::nullopt).first;
  lock.unlock();
  const absl::Cleanup forget = [&] {
    const std::lock_guard relock(mutex_);
    own_writes_.erase(own);
  };
  const absl::StatusOr<uint64_t> sequence = log_.Append(log_id_, id, entry);
  RETURN_IF_ERROR(MayBeInLog(sequence.ok() ? Await(tree, *sequence, stop) : sequence.status()));
  if (std::optional<Applied>& applied = own->second) return *std::move(applied);
  return Error(kLogUnavailable, "the log did not get all of the write in time; nothing was stored");
}

}  // namespace farpoint::cluster
