// The asynchronous methods take and give bytes. Otherwise gRPC would parse each request inside the
// event loop, before its caller is admitted, and hold up all other calls for a large one.
#pragma once

#include <google/protobuf/message.h>
#include <grpcpp/support/byte_buffer.h>

#include "absl/status/status.h"
#include "server/grpc/event_loop.h"

namespace farpoint {

// Parses and empties `bytes`. Only a completion may call it.
absl::Status ParseRequest(EventLoop& loop, grpc::ByteBuffer& bytes,
                          google::protobuf::Message& request);
grpc::ByteBuffer Serialize(const google::protobuf::Message& response);

}  // namespace farpoint
