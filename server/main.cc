// farpointd: opens its ports, loads its trees, and serves until SIGTERM or SIGINT.
#include <oneapi/tbb/global_control.h>
#include <spdlog/spdlog.h>

#include <csignal>
#include <cstdlib>
#include <iostream>

#include "proto/errors.h"
#include "server/settings.h"

namespace farpoint {
namespace {

// Holds SIGTERM and SIGINT back from all threads, to be picked up at will. It must be made before
// any thread starts.
class StopSignals {
 public:
  StopSignals() {
    sigemptyset(&signals_);
    sigaddset(&signals_, SIGTERM);
    sigaddset(&signals_, SIGINT);
    pthread_sigmask(SIG_BLOCK, &signals_, nullptr);
    (void)std::signal(SIGPIPE, SIG_IGN);
  }

  static bool Arrived() {
    sigset_t pending;
    sigpending(&pending);
    return sigismember(&pending, SIGTERM) == 1 || sigismember(&pending, SIGINT) == 1;
  }

  void Wait() const {
    int signal = 0;
    sigwait(&signals_, &signal);
  }

 private:
  sigset_t signals_{};
};

absl::StatusOr<std::unique_ptr<Catalog>> LoadTrees(const Settings& settings) {
  if (!settings.restore_from.empty()) {
    const auto backup =
        storage::Restore(settings.restore_from, settings.restore_id, settings.catalog.store);
    if (!backup.ok()) return Annotate(backup.status(), "--restore-from");
    spdlog::info("restored backup {} from {}", backup->id, settings.restore_from.string());
  }
  return Catalog::Open(settings.catalog, [] {
    return StopSignals::Arrived() ? absl::CancelledError() : absl::OkStatus();
  });
}

absl::Status Serve(const Settings& settings) {
  const StopSignals signals;
  const tbb::global_control threads(tbb::global_control::max_allowed_parallelism, settings.threads);
  // These outlive the ports, whose handlers use them.
  std::unique_ptr<Catalog> catalog;
  std::optional<Api> api;
  Gate gate(settings.gate);

  // The port opens first, so that health checks can tell a slow start from a dead server.
  const auto grpc = GrpcServer::Start(gate, settings.grpc);
  if (!grpc.ok()) return Annotate(grpc.status(), "--listen");
  spdlog::info("farpointd {} listens for gRPC on {}", FARPOINT_VERSION,
               (*grpc)->endpoint().ToString());

  ASSIGN_OR_RETURN(catalog, LoadTrees(settings));
  gate.Open(api.emplace(*catalog, settings.api));
  spdlog::info("serving {} trees from {}", catalog->List().size(),
               settings.catalog.store.data_dir.string());

  signals.Wait();
  spdlog::info("shutting down");
  gate.Drain(settings.shutdown_grace);
  return absl::OkStatus();
}

int Main(int argc, const char* const* argv) {
  constexpr int kBadUsage = 2;
  const absl::StatusOr<std::optional<Settings>> settings = ReadSettings(argc, argv);
  if (!settings.ok()) {
    std::cerr << "farpointd: " << settings.status().message() << '\n';
    return kBadUsage;
  }
  const std::optional<Settings>& chosen = *settings;
  if (!chosen) return EXIT_SUCCESS;
  StartLogging(chosen->log);
  const absl::Status status = Serve(*chosen);
  if (status.ok() || absl::IsCancelled(status)) return EXIT_SUCCESS;
  spdlog::error("{}{}", MessageOf(status),
                absl::IsDataLoss(status) ? "; restore a backup with --restore-from or, if the "
                                           "damage is in a .log file, try --salvage"
                                         : "");
  return EXIT_FAILURE;
}

}  // namespace
}  // namespace farpoint

int main(int argc, char** argv) { return farpoint::Main(argc, argv); }
