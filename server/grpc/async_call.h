#pragma once

#include <atomic>
#include <optional>

#include "base/errors.h"
#include "server/grpc/call.h"
#include "server/grpc/raw_messages.h"

namespace farpoint {

// A call, from when it is awaited until gRPC has sent its last event. Then it deletes itself. A
// subclass awaits it with on_arrived(), and ends it with on_finished().
class AsyncCall {
 public:
  AsyncCall(const AsyncCall&) = delete;
  AsyncCall& operator=(const AsyncCall&) = delete;
  virtual ~AsyncCall() = default;

  // Null unless the call is admitted, and has no status yet.
  const Gate::Permit* permit() const { return permit_ ? &*permit_ : nullptr; }
  absl::Status CheckStop() const { return grpc_.CheckStop(); }

 protected:
  explicit AsyncCall(EventLoop& loop) : loop_(loop), hold_(loop) {
    context_.AsyncNotifyWhenDone(&on_ended_);
  }

  // Awaits the method's next call, and serves this one.
  virtual void OnArrived() = 0;
  // The caller has left, or has its status.
  virtual void OnEnded() {}

  // Takes the call through the gate, and then parses its one request.
  absl::Status Admit(Gate& gate, const Method& method, google::protobuf::Message& request) {
    ASSIGN_OR_RETURN(Gate::Permit permit, grpc_.Admit(gate, method));
    ASSIGN_OR_RETURN(room_, ParseRequest(loop_, permit, raw_request_, request));
    permit_.emplace(std::move(permit));
    return absl::OkStatus();
  }
  // Gives up the permit, and returns the status to finish with.
  grpc::Status Conclude(const absl::Status& outcome) {
    permit_.reset();
    room_ = {};
    loop_.NoteReplying();
    return grpc_.StatusOf(outcome);
  }

  // Keeps the call, even beyond its last event, until Release().
  void Retain() { ++references_; }
  void Release() {
    if (--references_ == 0) delete this;
  }

  EventLoop& loop() const { return loop_; }
  const GrpcCall& grpc() const { return grpc_; }
  grpc::ServerContext& context() { return context_; }
  grpc::ByteBuffer& raw_request() { return raw_request_; }
  Completion* on_arrived() { return &on_arrived_; }
  Completion* on_finished() { return &on_finished_; }

 private:
  EventLoop& loop_;
  EventLoop::Hold hold_;
  grpc::ServerContext context_;
  grpc::ByteBuffer raw_request_;
  GrpcCall grpc_{context_};
  std::optional<Gate::Permit> permit_;
  Reservation room_;  // For the request.
  // Without `ok`, the server has shut down, and the call never began.
  Completion on_arrived_ = [this](bool ok) { ok ? OnArrived() : delete this; };
  Completion on_finished_ = [this](bool) {
    loop_.NoteReplied();
    Release();
  };
  Completion on_ended_ = [this](bool) {
    grpc_.NoteEnd();
    OnEnded();
    Release();
  };
  // At first, one for each of the two events that end a call, which come in either order.
  std::atomic<int> references_ = 2;
};

}  // namespace farpoint
