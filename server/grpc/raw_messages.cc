#include "server/grpc/raw_messages.h"

#include <grpcpp/impl/codegen/proto_utils.h>

#include "base/errors.h"

namespace farpoint {

absl::Status ParseRequest(EventLoop& loop, grpc::ByteBuffer& bytes,
                          google::protobuf::Message& request) {
  // So many bytes take about as long to parse as another thread takes to wake.
  constexpr size_t kLongBytes = 16 << 10;
  bool is_valid = false;
  const auto parse = [&] {
    is_valid =
        grpc::SerializationTraits<google::protobuf::Message>::Deserialize(&bytes, &request).ok();
  };
  bytes.Length() < kLongBytes ? parse() : loop.RunBlocking(parse);
  if (is_valid) return absl::OkStatus();
  return Error(kInvalidField,
               "the request is no valid " + request.GetTypeName() + "; are all its strings UTF-8?");
}

grpc::ByteBuffer Serialize(const google::protobuf::Message& response) {
  grpc::Slice slice(response.SerializeAsString());
  return {&slice, 1};
}

}  // namespace farpoint
