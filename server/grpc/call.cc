#include "server/grpc/call.h"

#include <chrono>

#include "base/errors.h"
#include "proto/grpc_status.h"

namespace farpoint {

absl::StatusOr<Gate::Permit> GrpcCall::Admit(Gate& gate, const Method& method) const {
  return gate.Admit(method, AuthorizationFor(gate));
}

absl::Status GrpcCall::Authorize(const Gate& gate, const Method& method) const {
  return gate.Authorize(method, AuthorizationFor(gate));
}

std::string_view GrpcCall::AuthorizationFor(const Gate& gate) const {
  if (!gate.HasKeys()) return "";  // gRPC copies the headers on demand.
  const auto& headers = context_.client_metadata();
  const auto header = headers.find("authorization");
  return header == headers.end() ? ""
                                 : std::string_view(header->second.data(), header->second.size());
}

grpc::Status GrpcCall::StatusOf(const absl::Status& outcome) {
  if (outcome.ok()) return grpc::Status::OK;
  if (const std::string reason = ReasonOf(outcome); !reason.empty())
    context_.AddTrailingMetadata("farpoint-reason", reason);
  return ToGrpcStatus(outcome);
}

absl::Status GrpcCall::CheckStop() const {
  if (!has_ended_) return absl::OkStatus();
  return std::chrono::system_clock::now() >= context_.deadline()
             ? absl::DeadlineExceededError("the deadline passed")
             : absl::CancelledError("the call was cancelled");
}

}  // namespace farpoint
