// The handlers that write, update and delete points.
#include <algorithm>
#include <utility>
#include <vector>

#include "base/errors.h"
#include "server/api/context.h"
#include "server/api/decode_write.h"
#include "server/api/encode.h"

namespace farpoint {

namespace {

using Requests = std::span<const PointRequest>;

PointWrite WriteOf(const Api& api, const Call& call, const Tree& tree,
                   const PointRequest& request) {
  PointWrite write = DecodeWrite(
      request, ContextOf(request.origin, request.proto(), request.request_id(), call.stop),
      tree.config(), api.limits());
  if (write.outcome.ok() && write.takes_any_id && !write.context.replayed) {
    if (absl::Status slip = CheckNoEmptyCondition(write, tree.Current()->record); !slip.ok())
      write.outcome = std::move(slip);
  }
  return write;
}

Outcomes WriteLocally(const Api& api, const Call& call, Requests requests) {
  const absl::StatusOr<std::shared_ptr<Tree>> tree = FindTree(api, requests[0].tree());
  if (!tree.ok()) return {requests.size(), tree.status()};
  std::vector<PointWrite> writes;
  writes.reserve(requests.size());
  for (const PointRequest& request : requests)
    writes.push_back(WriteOf(api, call, **tree, request));
  (*tree)->Write(writes, call.await_earlier);
  Outcomes outcomes;
  outcomes.reserve(writes.size());
  for (PointWrite& write : writes) outcomes.push_back(std::move(write.outcome));
  return outcomes;
}

// Checks a request against this replica's trees and limits, and holds room for it.
absl::StatusOr<Reservation> Admit(const Api& api, const Call& call, const PointRequest& request) {
  ASSIGN_OR_RETURN(const std::shared_ptr<Tree> tree, FindTree(api, request.tree()));
  PointWrite write = WriteOf(api, call, *tree, request);
  RETURN_IF_ERROR(write.outcome.status());
  absl::StatusOr<Reservation> room = tree->Admit(write);
  // A retry needs no room: it must get its reply even if the first attempt filled the memory.
  if (!room.ok() && tree->HasReceipt(write.context, write.kind)) return Reservation();
  return room;
}

Outcomes WriteThroughLog(const Api& api, const Call& call, Requests requests) {
  const std::string& tree = requests[0].tree();
  absl::Status status = call.await_earlier ? call.await_earlier() : absl::OkStatus();
  if (status.ok()) status = api.log()->CatchUpLoosely(tree, call.stop);
  if (!status.ok()) return {requests.size(), status};
  std::optional<absl::Status> caught_up;
  std::vector<absl::StatusOr<Reservation>> rooms;
  std::vector<PointRequest> admitted;
  for (const PointRequest& request : requests) {
    if (request.follows && !rooms.empty() && !rooms.back().ok()) {
      rooms.emplace_back(Skipped());
      continue;
    }
    if (!rooms.emplace_back(Admit(api, call, request)).ok()) {
      // Refuse only by the tree as it is now: the log may hold a new one.
      if (!caught_up) caught_up = api.log()->CatchUp(tree, call.stop);
      rooms.back() = caught_up->ok() ? Admit(api, call, request) : *caught_up;
    }
    if (rooms.back().ok()) admitted.push_back(request);
  }
  Outcomes logged = admitted.empty() ? Outcomes() : api.log()->AppendPoints(admitted, call.stop);
  Outcomes outcomes;
  for (size_t next = 0; const auto& room : rooms)
    outcomes.push_back(room.ok() ? std::move(logged[next++]) : room.status());
  return outcomes;
}

absl::StatusOr<Receipt> WriteOne(const Api& api, const Call& call, const PointRequest& request) {
  return std::move(api.WritePoints(call, {&request, 1})[0]);
}

}  // namespace

Outcomes Api::WritePoints(const Call& call, Requests requests) const {
  Outcomes outcomes;
  while (!requests.empty()) {
    if (requests[0].follows && !outcomes.empty() && !outcomes.back().ok()) {
      outcomes.emplace_back(Skipped());
      requests = requests.subspan(1);
      continue;
    }
    const auto names_another = [&](const PointRequest& other) {
      return other.tree() != requests[0].tree();
    };
    const size_t count = std::ranges::find_if(requests, names_another) - requests.begin();
    Outcomes more =
        (log() == nullptr ? WriteLocally : WriteThroughLog)(*this, call, requests.first(count));
    if (outcomes.empty()) {
      outcomes = std::move(more);
    } else {
      std::ranges::move(more, std::back_inserter(outcomes));
    }
    requests = requests.subspan(count);
  }
  return outcomes;
}

absl::StatusOr<v1::UpsertPointsResponse> Api::UpsertPoints(
    const Call& call, const v1::UpsertPointsRequest& request) const {
  ASSIGN_OR_RETURN(const Receipt receipt, WriteOne(*this, call, {&request}));
  return EncodeUpsert(receipt);
}

absl::StatusOr<v1::UpdatePointsResponse> Api::UpdatePoints(
    const Call& call, const v1::UpdatePointsRequest& request) const {
  ASSIGN_OR_RETURN(const Receipt receipt, WriteOne(*this, call, {&request}));
  return EncodeUpdate(receipt);
}

absl::StatusOr<v1::DeletePointsResponse> Api::DeletePoints(
    const Call& call, const v1::DeletePointsRequest& request) const {
  ASSIGN_OR_RETURN(const Receipt receipt, WriteOne(*this, call, {&request}));
  return EncodeDelete(receipt);
}

}  // namespace farpoint
