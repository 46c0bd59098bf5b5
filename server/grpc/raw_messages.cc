#include "server/grpc/raw_messages.h"

#include <grpcpp/impl/codegen/proto_utils.h>

#include "base/errors.h"
#include "server/api/decode.h"
#include "server/api/parsed_size.h"

namespace farpoint {

namespace {

absl::Status Parse(grpc::ByteBuffer& bytes, google::protobuf::Message& request) {
  if (grpc::SerializationTraits<google::protobuf::Message>::Deserialize(&bytes, &request).ok())
    return absl::OkStatus();
  return Error(kInvalidField,
               "the request is no valid " + request.GetTypeName() + "; are all its strings UTF-8?");
}

}  // namespace

absl::StatusOr<Reservation> ParseRequest(const Gate::Permit& permit, grpc::ByteBuffer& bytes,
                                         google::protobuf::Message& request) {
  const auto parsed_bytes = [&] {
    grpc::ProtoBufferReader wire(&bytes);
    return ParsedBytes(*request.GetDescriptor(), wire);
  };
  const auto parse = [&](google::protobuf::Message& message) {
    RETURN_IF_ERROR(Parse(bytes, message));
    return CheckFieldsKnown(message);
  };
  absl::StatusOr<Reservation> room = permit.Parse(bytes.Length(), parsed_bytes, parse, request);
  bytes.Clear();
  return room;
}

absl::StatusOr<Reservation> ParseRequest(EventLoop& loop, const Gate::Permit& permit,
                                         grpc::ByteBuffer& bytes,
                                         google::protobuf::Message& request) {
  // So many bytes take about as long to parse as another thread takes to wake.
  constexpr size_t kLongBytes = 16 << 10;
  if (bytes.Length() < kLongBytes) return ParseRequest(permit, bytes, request);
  absl::StatusOr<Reservation> room;
  absl::Status ran = loop.RunBlocking([&] { room = ParseRequest(permit, bytes, request); });
  if (ran.ok()) return room;
  permit.Record(request, ran, {});
  return ran;
}

bool ParseSmall(grpc::ByteBuffer& bytes, google::protobuf::Message& request) {
  return bytes.Length() <= 1024 && Parse(bytes, request).ok();
}

grpc::ByteBuffer Serialize(const google::protobuf::Message& response) {
  grpc::Slice slice(response.ByteSizeLong());
  // A new slice is shared with nothing, though its class allows only reading.
  response.SerializeWithCachedSizesToArray(const_cast<uint8_t*>(slice.begin()));
  return {&slice, 1};
}

}  // namespace farpoint
