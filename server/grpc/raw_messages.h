// All methods take bytes. Otherwise gRPC would parse each request before its caller is admitted,
// into any amount of memory, and inside the event loop.
#pragma once

#include <google/protobuf/message.h>
#include <grpcpp/support/byte_buffer.h>

#include "absl/status/statusor.h"
#include "server/api/gate.h"
#include "server/grpc/event_loop.h"

namespace farpoint {

// Parses and empties `bytes`. Returns the request's room in the memory budget. A failure is
// recorded under the permit.
absl::StatusOr<Reservation> ParseRequest(const Gate::Permit& permit, grpc::ByteBuffer& bytes,
                                         google::protobuf::Message& request);
// The same, inside a completion but outside EventLoop::RunBlocking().
absl::StatusOr<Reservation> ParseRequest(EventLoop& loop, const Gate::Permit& permit,
                                         grpc::ByteBuffer& bytes,
                                         google::protobuf::Message& request);
// For a request that needs no key, and is never large.
bool ParseSmall(grpc::ByteBuffer& bytes, google::protobuf::Message& request);

grpc::ByteBuffer Serialize(const google::protobuf::Message& response);

}  // namespace farpoint
