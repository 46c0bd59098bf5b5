#pragma once

#include <chrono>
#include <memory>
#include <vector>

#include "absl/status/statusor.h"

#include "server/rpc/gate.h"
#include "server/rpc/port.h"
#include "server/rpc/stall_watch.h"

namespace grpc {
class Server;
class Service;
}  // namespace grpc

namespace farpoint {

// The gRPC port. Destroying it cancels the calls under way, and waits for their handlers.
class GrpcServer {
 public:
  // `gate` must outlive the server.
  static absl::StatusOr<std::unique_ptr<GrpcServer>> Start(Gate& gate, const PortOptions& options);
  ~GrpcServer();

  // With the port that it got.
  const Endpoint& endpoint() const { return endpoint_; }

 private:
  explicit GrpcServer(const PortOptions& options);

  Endpoint endpoint_;
  StallWatch stalls_;
  std::vector<std::unique_ptr<grpc::Service>> services_;
  std::unique_ptr<grpc::Server> server_;
};

}  // namespace farpoint
