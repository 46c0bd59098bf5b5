// What the gRPC services have in common.
#pragma once

#include <grpcpp/server_context.h>

#include <atomic>
#include <chrono>
#include <functional>

#include "server/api/call.h"
#include "server/api/gate.h"

namespace farpoint {

// One call, from its admission to its status.
class GrpcCall {
 public:
  // An asynchronous call passes `has_ended`, since its context cannot tell by itself.
  explicit GrpcCall(grpc::ServerContext& context, std::function<bool()> has_ended = nullptr)
      : context_(context), has_ended_(std::move(has_ended)) {}
  GrpcCall(const GrpcCall&) = delete;
  GrpcCall& operator=(const GrpcCall&) = delete;

  // Runs `body` if the gate admits the caller, and makes a gRPC status of the outcome.
  grpc::Status Run(Gate& gate, const Method& method,
                   absl::FunctionRef<absl::Status(const Gate::Permit&)> body);

  // The two halves of Run().
  absl::StatusOr<Gate::Permit> Admit(Gate& gate, const Method& method) const;
  grpc::Status StatusOf(const absl::Status& outcome);

  const Call& call() const { return call_; }
  // The error of a call that has ended early.
  absl::Status WhyEnded() const;

 private:
  using Clock = std::chrono::steady_clock;
  // Asking gRPC whether a call has ended takes a system call, so it is asked only this often.
  static constexpr std::chrono::milliseconds kCheckInterval{2};

  absl::Status CheckStop();

  grpc::ServerContext& context_;
  std::function<bool()> has_ended_;
  std::atomic<Clock::time_point> next_check_ = Clock::now() + kCheckInterval;
  std::atomic<bool> ended_ = false;
  const Call call_{[this] { return CheckStop(); }};
};

inline absl::Status CallerLeft() {
  return absl::CancelledError("the caller left, or stopped reading");
}

}  // namespace farpoint
