// The methods that await their own calls, instead of having a RawService::Handler: writes of
// points, so that those that have arrived are committed together, and watches, so that an idle one
// needs no thread.
#pragma once

#include <grpcpp/support/async_stream.h>
#include <grpcpp/support/async_unary_call.h>

#include <chrono>
#include <span>

#include "server/api/api.h"
#include "server/api/gate.h"
#include "server/grpc/raw_service.h"

namespace farpoint {

#define FARPOINT_PATH(Name) "/farpoint.v1.FarpointService/" #Name

// Has those methods. The whole service derives from it, and adds the rest.
class AsyncService : public RawService {
 public:
  enum Number : uint8_t { kUpsert, kUpdate, kDelete, kUpsertStream, kWatch };

  AsyncService() {
    // In the order of their numbers.
    Add(FARPOINT_PATH(UpsertPoints), Type::NORMAL_RPC);
    Add(FARPOINT_PATH(UpdatePoints), Type::NORMAL_RPC);
    Add(FARPOINT_PATH(DeletePoints), Type::NORMAL_RPC);
    Add(FARPOINT_PATH(StreamUpsertPoints), Type::BIDI_STREAMING);
    Add(FARPOINT_PATH(Watch), Type::SERVER_STREAMING);
  }
};

// A group takes no more requests once they have this many bytes.
inline constexpr size_t kFullRequestGroupBytes = 64 << 10;

// Writes requests as a group, and records each under the permit that `permit_of(index)` points to,
// unless it was skipped.
Outcomes WriteAndRecord(const Call& call, std::span<const PointRequest> requests, auto permit_of) {
  const auto start = std::chrono::steady_clock::now();
  Outcomes outcomes;
  const absl::Status status = permit_of(0)->Run([&](const Api& api) {
    outcomes = api.WritePoints(call, requests);
    return absl::OkStatus();
  });
  if (!status.ok()) outcomes.assign(requests.size(), status);
  const auto elapsed = std::chrono::steady_clock::now() - start;
  for (size_t index = 0; index < requests.size(); ++index) {
    if (index > 0 && requests[index].follows && !outcomes[index - 1].ok()) continue;
    permit_of(index)->Record(requests[index].proto(), outcomes[index].status(), elapsed);
  }
  return outcomes;
}

}  // namespace farpoint
