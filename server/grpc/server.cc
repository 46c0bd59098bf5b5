#include "server/grpc/server.h"

#include <grpc/grpc.h>
#include <grpc/support/log.h>
#include <grpcpp/resource_quota.h>
#include <grpcpp/security/server_credentials.h>
#include <grpcpp/server.h>
#include <grpcpp/server_builder.h>
#include <netinet/in.h>
#include <spdlog/spdlog.h>
#include <sys/socket.h>

#include <algorithm>
#include <climits>
#include <filesystem>
#include <thread>

#include "absl/strings/numbers.h"
#include "absl/synchronization/mutex.h"
#include "base/errors.h"
#include "base/files.h"
#include "server/api/watch_driver.h"
#include "server/grpc/services.h"
#include "server/grpc/upsert_streams.h"
#include "server/grpc/watch_calls.h"
#include "server/grpc/write_calls.h"

namespace farpoint {
namespace {

absl::StatusOr<std::shared_ptr<grpc::ServerCredentials>> CredentialsOf(const TlsSettings& tls) {
  if (tls.certificate.empty()) return grpc::InsecureServerCredentials();
  grpc::SslServerCredentialsOptions options(
      tls.client_ca.empty() ? GRPC_SSL_DONT_REQUEST_CLIENT_CERTIFICATE
                            : GRPC_SSL_REQUEST_AND_REQUIRE_CLIENT_CERTIFICATE_AND_VERIFY);
  auto& pair = options.pem_key_cert_pairs.emplace_back();
  ASSIGN_OR_RETURN(pair.cert_chain, ReadFile(tls.certificate));
  ASSIGN_OR_RETURN(pair.private_key, ReadFile(tls.key));
  if (!tls.client_ca.empty()) {
    ASSIGN_OR_RETURN(options.pem_root_certs, ReadFile(tls.client_ca));
  }
  return grpc::SslServerCredentials(options);
}

// Has the system refuse connections to a port of this process. gRPC can close its listeners only
// along with all else.
void StopListening(int port) {
  std::error_code unknown;
  for (const auto& open : std::filesystem::directory_iterator("/proc/self/fd", unknown)) {
    int descriptor = 0;
    int listens = 0;
    socklen_t flag_size = sizeof listens;
    sockaddr_in6 address{};  // IPv4 has its port in the same place.
    socklen_t address_size = sizeof address;
    if (absl::SimpleAtoi(open.path().filename().string(), &descriptor) &&
        getsockopt(descriptor, SOL_SOCKET, SO_ACCEPTCONN, &listens, &flag_size) == 0 &&
        getsockname(descriptor, reinterpret_cast<sockaddr*>(&address), &address_size) == 0 &&
        listens != 0 && ntohs(address.sin6_port) == port)
      shutdown(descriptor, SHUT_RD);
  }
}

template <typename Service>
Service& Keep(std::unique_ptr<Service> service, std::vector<std::unique_ptr<grpc::Service>>& all) {
  return static_cast<Service&>(*all.emplace_back(std::move(service)));
}

}  // namespace

GrpcServer::GrpcServer(const PortOptions& options)
    : endpoint_(options.endpoint),
      quota_(std::make_unique<grpc::ResourceQuota>()),
      watchdog_(options.stall_timeout),
      watch_workers_(WatchThreads()) {}

absl::StatusOr<std::unique_ptr<GrpcServer>> GrpcServer::Start(Gate& gate,
                                                              const PortOptions& options) {
  gpr_set_log_function([](gpr_log_func_args* entry) { spdlog::warn("gRPC: {}", entry->message); });
  // Debian builds Abseil with a check for deadlocks, which costs gRPC a global lock on most
  // mutexes.
  absl::SetMutexDeadlockDetectionMode(absl::OnDeadlockCycle::kIgnore);
  RETURN_IF_ERROR(options.endpoint.CheckFree());
  ASSIGN_OR_RETURN(const auto credentials, CredentialsOf(options.tls));
  std::unique_ptr<GrpcServer> server(new GrpcServer(options));
  server->services_ = NewReflectionServices(gate);
  RawService& health = Keep(NewHealthService(gate), server->services_);
  AsyncService& async = Keep(NewFarpointService(gate), server->services_);

  grpc::ServerBuilder builder;
  for (const auto& service : server->services_) builder.RegisterService(service.get());
  builder.AddListeningPort(options.endpoint.ToString(), credentials, &server->endpoint_.port);
  builder.SetResourceQuota(*server->quota_);
  builder.AddChannelArgument(GRPC_ARG_ALLOW_REUSEPORT, 0);  // Two servers must not share a port.
  builder.AddChannelArgument(GRPC_ARG_ENABLE_CHANNELZ, 0);  // Nothing reads its counts of calls.
  // Pings find callers that vanished, and callers may send their own.
  builder.AddChannelArgument(GRPC_ARG_KEEPALIVE_TIME_MS, 60'000);
  builder.AddChannelArgument(GRPC_ARG_KEEPALIVE_PERMIT_WITHOUT_CALLS, 1);
  builder.AddChannelArgument(GRPC_ARG_HTTP2_MIN_RECV_PING_INTERVAL_WITHOUT_DATA_MS, 1000);
  // A caller's ping waits behind all that it has sent. By default it may send many megabytes ahead,
  // which on a slow link outlast the ping's timeout.
  builder.AddChannelArgument(GRPC_ARG_HTTP2_BDP_PROBE, 0);
  builder.AddChannelArgument(GRPC_ARG_HTTP2_STREAM_LOOKAHEAD_BYTES, 512 << 10);
  // gRPC would inflate a request to any size, before its key or its size is checked.
  for (const auto algorithm : {GRPC_COMPRESS_GZIP, GRPC_COMPRESS_DEFLATE})
    builder.SetCompressionAlgorithmSupportStatus(algorithm, false);
  // Let gRPC take twice the limit, so that the gate refuses a request that is a little too large.
  // Its message names the flag.
  builder.SetMaxReceiveMessageSize(
      static_cast<int>(std::min<size_t>(2 * options.max_message_size, INT_MAX)));
  // The event loop reads the network for all methods. If the threads of reflection, which is
  // synchronous, did too, many calls would arrive on the wrong thread, and cost another wake-up.
  auto events = builder.AddCompletionQueue(/*is_frequently_polled=*/true);
  server->server_ = builder.BuildAndStart();
  if (!server->server_)
    return Error(kInvalidField, "cannot listen on " + options.endpoint.ToString());
  server->loop_ = std::make_unique<EventLoop>(std::move(events));
  server->write_calls_ = std::make_unique<WriteCalls>(gate, async, *server->loop_);
  health.ServeHandlers(server->watchdog_, *server->loop_);
  async.ServeHandlers(server->watchdog_, *server->loop_);
  ServeWatches(gate, server->watch_workers_, async, *server->loop_);
  ServeUpsertStreams(gate, server->watchdog_, async, *server->loop_);
  return server;
}

void GrpcServer::LimitBuffers(size_t bytes) { quota_->Resize(bytes); }

// gRPC's own shutdown ends the calls that meet it with CANCELLED, which callers do not retry. So
// the connections are closed first, which ends theirs with UNAVAILABLE.
GrpcServer::~GrpcServer() {
  if (!server_) return;
  gpr_set_log_function([](gpr_log_func_args* entry) { spdlog::debug("gRPC: {}", entry->message); });
  StopListening(endpoint_.port);
  // Busy callers meanwhile get NOT_SERVING. Some versions of gRPC hang if a connection closes just
  // as they begin a call.
  const auto end = std::chrono::steady_clock::now() + std::chrono::milliseconds(250);
  std::this_thread::sleep_for(std::chrono::milliseconds(50));
  while (loop_ && loop_->IsReplying() && std::chrono::steady_clock::now() < end)
    std::this_thread::sleep_for(std::chrono::milliseconds(2));
  grpc_server_cancel_all_calls(server_->c_server());
  server_->Shutdown(std::chrono::system_clock::now());
}

}  // namespace farpoint
