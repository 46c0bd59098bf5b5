#pragma once

#include <chrono>
#include <memory>
#include <vector>

#include "absl/status/statusor.h"

#include "server/api/gate.h"
#include "server/api/worker_pool.h"
#include "server/grpc/watchdog.h"
#include "server/net/port.h"

namespace grpc {
class ResourceQuota;
class Server;
class Service;
}  // namespace grpc

namespace farpoint {

class EventLoop;
class WriteCalls;

// The gRPC port. Destroying it ends the calls under way with UNAVAILABLE, and waits for their
// handlers.
class GrpcServer {
 public:
  // `gate` must outlive the server.
  static absl::StatusOr<std::unique_ptr<GrpcServer>> Start(Gate& gate, const PortOptions& options);
  ~GrpcServer();

  // Where it listens, with the port that the system chose if 0 was asked for.
  const Endpoint& endpoint() const { return endpoint_; }
  // Bounds the memory of connections and of requests that have yet to be parsed. Past it, gRPC cuts
  // off calls of its own choice, with RESOURCE_EXHAUSTED. Nothing else would stop a request, of any
  // size, before it has all arrived.
  void LimitBuffers(size_t bytes);

 private:
  explicit GrpcServer(const PortOptions& options);

  Endpoint endpoint_;
  std::unique_ptr<grpc::ResourceQuota> quota_;
  Watchdog watchdog_;
  std::vector<std::unique_ptr<grpc::Service>> services_;
  std::unique_ptr<grpc::Server> server_;
  std::unique_ptr<WriteCalls> write_calls_;
  WorkerPool watch_workers_;
  std::unique_ptr<EventLoop> loop_;  // Last, since its end waits for the calls.
};

}  // namespace farpoint
