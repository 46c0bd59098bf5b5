// The methods that use gRPC's asynchronous API. Writes of points do, so that the requests that have
// arrived can be committed together, and by one thread. Watches do, so that an idle one needs none.
#pragma once

#include <chrono>
#include <span>

#include "farpoint/v1/service.grpc.pb.h"
#include "server/api/api.h"
#include "server/api/gate.h"

namespace farpoint {

// The base class of the service. Its other methods are synchronous.
using AsyncService = v1::FarpointService::WithRawMethod_UpsertPoints<
    v1::FarpointService::WithRawMethod_UpdatePoints<v1::FarpointService::WithRawMethod_DeletePoints<
        v1::FarpointService::WithRawMethod_StreamUpsertPoints<
            v1::FarpointService::WithRawMethod_Watch<v1::FarpointService::Service>>>>>;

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
