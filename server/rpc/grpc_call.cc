#include "server/rpc/grpc_call.h"

#include "base/errors.h"
#include "proto/grpc_status.h"

namespace farpoint {

grpc::Status GrpcCall::Run(Gate& gate, const Method& method,
                           absl::FunctionRef<absl::Status(const Gate::Pass&)> body) {
  std::string_view authorization;
  const auto& headers = context_.client_metadata();
  if (const auto header = headers.find("authorization"); header != headers.end()) {
    authorization = {header->second.data(), header->second.size()};
  }
  const absl::StatusOr<Gate::Pass> pass = gate.Admit(method, authorization);
  const absl::Status status = pass.ok() ? body(*pass) : pass.status();
  if (status.ok()) return grpc::Status::OK;
  if (const std::string reason = ReasonOf(status); !reason.empty())
    context_.AddTrailingMetadata("farpoint-reason", reason);
  return ToGrpcStatus(status);
}

absl::Status GrpcCall::CheckStop() {
  if (const Clock::time_point now = Clock::now(); now >= next_check_.load()) {
    next_check_ = now + kCheckInterval;
    if (context_.IsCancelled()) ended_ = true;
  }
  if (!ended_) return absl::OkStatus();
  return std::chrono::system_clock::now() >= context_.deadline()
             ? absl::DeadlineExceededError("the deadline passed")
             : absl::CancelledError("the call was cancelled");
}

}  // namespace farpoint
