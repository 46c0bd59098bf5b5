#include "server/grpc/call.h"

#include "base/errors.h"
#include "proto/grpc_status.h"

namespace farpoint {

grpc::Status GrpcCall::Run(Gate& gate, const Method& method,
                           absl::FunctionRef<absl::Status(const Gate::Permit&)> body) {
  std::string_view authorization;
  const auto& headers = context_.client_metadata();
  if (const auto header = headers.find("authorization"); header != headers.end()) {
    authorization = {header->second.data(), header->second.size()};
  }
  const absl::StatusOr<Gate::Permit> permit = gate.Admit(method, authorization);
  const absl::Status status = permit.ok() ? body(*permit) : permit.status();
  if (status.ok()) return grpc::Status::OK;
  if (const std::string reason = ReasonOf(status); !reason.empty())
    context_.AddTrailingMetadata("farpoint-reason", reason);
  return ToGrpcStatus(status);
}

absl::Status GrpcCall::CheckStop() {
  if (const Clock::time_point now = Clock::now(); now >= next_check_.load()) {
    next_check_ = now + kCheckInterval;
    if (has_ended_ ? has_ended_() : context_.IsCancelled()) ended_ = true;
  }
  if (!ended_) return absl::OkStatus();
  return std::chrono::system_clock::now() >= context_.deadline()
             ? absl::DeadlineExceededError("the deadline passed")
             : absl::CancelledError("the call was cancelled");
}

}  // namespace farpoint
