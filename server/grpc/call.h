// What the gRPC services have in common.
#pragma once

#include <grpcpp/server_context.h>

#include <atomic>

#include "server/api/call.h"
#include "server/api/gate.h"

namespace farpoint {

// One call, from its admission to its status.
class GrpcCall {
 public:
  explicit GrpcCall(grpc::ServerContext& context) : context_(context) {}
  GrpcCall(const GrpcCall&) = delete;
  GrpcCall& operator=(const GrpcCall&) = delete;

  absl::StatusOr<Gate::Permit> Admit(Gate& gate, const Method& method) const;
  // Checks just the key, for a stream, which is admitted whenever it has requests.
  absl::Status Authorize(const Gate& gate, const Method& method) const;
  grpc::Status StatusOf(const absl::Status& outcome);

  // Says that the caller has left, or has its status. The context of an asynchronous call cannot
  // tell that by itself.
  void NoteEnd() { has_ended_ = true; }
  // Fails once the call has ended.
  absl::Status CheckStop() const;
  const Call& call() const { return call_; }

 private:
  std::string_view AuthorizationFor(const Gate& gate) const;

  grpc::ServerContext& context_;
  std::atomic<bool> has_ended_ = false;
  const Call call_{[this] { return CheckStop(); }};
};

inline absl::Status CallerLeft() {
  return absl::CancelledError("the caller left, or stopped reading");
}

}  // namespace farpoint
