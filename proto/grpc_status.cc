#include "proto/grpc_status.h"

#include "base/errors.h"
#include "wire.pb.h"

namespace farpoint {
namespace {

constexpr char kErrorInfoType[] = "type.googleapis.com/google.rpc.ErrorInfo";

}  // namespace

grpc::Status ToGrpcStatus(const absl::Status& status) {
  if (status.ok()) return grpc::Status::OK;
  wire::ErrorInfo info;
  info.set_reason(ReasonOf(status));
  if (info.reason().empty()) info.set_reason(absl::StatusCodeToString(status.code()));
  info.set_domain("farpoint");
  for (const auto& [key, value] : MetadataOf(status)) (*info.mutable_metadata())[key] = value;

  wire::Status details;
  details.set_code(status.raw_code());
  details.set_message(MessageOf(status));
  wire::Detail& detail = *details.add_details();
  detail.set_type_url(kErrorInfoType);
  detail.set_value(info.SerializeAsString());
  return {static_cast<grpc::StatusCode>(status.code()), details.message(),
          details.SerializeAsString()};
}

absl::Status FromGrpcStatus(const grpc::Status& status) {
  if (status.ok()) return absl::OkStatus();
  const auto code = static_cast<absl::StatusCode>(status.error_code());
  if (wire::Status details; details.ParseFromString(status.error_details())) {
    for (const wire::Detail& detail : details.details()) {
      wire::ErrorInfo info;
      if (detail.type_url() != kErrorInfoType || !info.ParseFromString(detail.value())) continue;
      return Error({code, info.reason()}, status.error_message(),
                   {info.metadata().begin(), info.metadata().end()});
    }
  }
  return {code, status.error_message()};
}

}  // namespace farpoint
