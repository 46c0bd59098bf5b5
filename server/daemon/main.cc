// farpointd: opens its ports, loads its trees, and serves until SIGTERM or SIGINT.
#include <oneapi/tbb/global_control.h>
#include <spdlog/spdlog.h>
#include <sys/stat.h>

#include <algorithm>
#include <csignal>
#include <cstdlib>
#include <iostream>

#include "base/errors.h"
#include "server/api/expirer.h"
#include "server/daemon/machine.h"
#include "server/daemon/memory_limit.h"
#include "server/daemon/settings.h"
#include "server/daemon/telemetry.h"
#include "server/grpc/server.h"

namespace farpoint {
namespace {

// Blocks SIGTERM and SIGINT in all threads, so that the main thread can poll or wait for them. It
// must be made before any thread starts.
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

  // Returns whether one came within a moment.
  bool WaitBriefly() const {
    const timespec moment{.tv_nsec = 250'000'000};
    return sigtimedwait(&signals_, nullptr, &moment) >= 0;
  }

 private:
  sigset_t signals_{};
};

absl::Status UnlessSignalled() {
  return StopSignals::Arrived() ? absl::CancelledError() : absl::OkStatus();
}

// The parts of the server, each after those that it uses.
class Daemon {
 public:
  explicit Daemon(Settings settings)
      : settings_(std::move(settings)),
        gate_(WithTelemetry(settings_.gate)),
        node_(settings_.node) {}

  // The ports open first, so that health checks can tell a slow start from a dead server.
  absl::Status OpenPorts() {
    auto grpc = GrpcServer::Start(gate_, settings_.grpc);
    if (!grpc.ok()) return Annotate(grpc.status(), "--listen");
    grpc_ = *std::move(grpc);
    headroom_.emplace(settings_.catalog.memory.limit,
                      [this](size_t bytes) { grpc_->LimitBuffers(bytes); });
    if (settings_.http) {
      auto http = HttpServer::Start(gate_, *settings_.http, [this] { return telemetry_.Render(); });
      if (!http.ok()) return Annotate(http.status(), "--http");
      http_ = *std::move(http);
    }
    if (settings_.probes) {
      auto probes = HttpServer::Start(gate_, *settings_.probes, nullptr);
      if (!probes.ok()) return Annotate(probes.status(), "--probes");
      probes_ = *std::move(probes);
      spdlog::info("answering probes on {}", probes_->endpoint().ToString());
    }
    spdlog::info("farpointd {} listens for gRPC on {}{}", FARPOINT_VERSION,
                 grpc_->endpoint().ToString(),
                 http_ ? " and for HTTP on " + http_->endpoint().ToString() : "");
    return absl::OkStatus();
  }

  absl::Status LoadTrees() {
    const storage::StoreOptions& store = settings_.catalog.store;
    if (!settings_.restore_from.empty()) {
      const auto backup = storage::Restore(settings_.restore_from, settings_.restore_id, store);
      if (!backup.ok()) return Annotate(backup.status(), "--restore-from");
      spdlog::info("restored backup {} from {}", backup->id, settings_.restore_from.string());
    }
    if (absl::Status joined = node_.Join(store, UnlessSignalled); !joined.ok()) {
      if (!settings_.restore_from.empty() && !absl::IsCancelled(joined))
        storage::TakeBackRestore(store);
      return joined;
    }
    ASSIGN_OR_RETURN(catalog_, Catalog::Open(settings_.catalog, UnlessSignalled));
    telemetry_.Watch(*catalog_);
    return node_.Follow(*catalog_, store.data_dir, UnlessSignalled);
  }

  // Returns after a signal, or with LOG_GAP once this replica must start again.
  absl::Status ServeUntil(const StopSignals& signals) {
    ApiOptions options = settings_.api;
    options.log = node_.replica();
    const Api& api = api_.emplace(*catalog_, options);
    const Expirer expirer(api);
    node_.Ingest(api);
    telemetry_.Watch(node_);
    gate_.Open(api, [replica = node_.replica()] {
      return replica == nullptr || !replica->Status().stopped;
    });
    spdlog::info("serving {} trees from {}", catalog_->List().size(),
                 settings_.catalog.store.data_dir.string());
    bool is_signalled = false;
    while (!is_signalled && !node_.ShouldRejoin()) is_signalled = signals.WaitBriefly();
    spdlog::info("shutting down");
    gate_.Drain(settings_.shutdown_grace);
    return is_signalled ? absl::OkStatus() : Error(cluster::kLogGap, "");
  }

  // The settings for starting again, on the same ports and the same store.
  Settings NextSettings() const {
    Settings next = settings_;
    next.restore_from.clear();
    next.node.is_restored = false;
    next.grpc.endpoint = grpc_->endpoint();
    if (next.http) next.http->port.endpoint = http_->endpoint();
    if (next.probes) next.probes->port.endpoint = probes_->endpoint();
    return next;
  }

 private:
  GateOptions WithTelemetry(GateOptions options) {
    options.on_call = std::bind_front(&Telemetry::RecordCall, &telemetry_);
    return options;
  }

  const Settings settings_;
  std::unique_ptr<Catalog> catalog_;
  std::optional<Api> api_;
  Telemetry telemetry_;
  Gate gate_;
  cluster::Node node_;
  std::unique_ptr<GrpcServer> grpc_;
  std::optional<HeadroomReporter> headroom_;
  std::unique_ptr<HttpServer> http_;
  std::unique_ptr<HttpServer> probes_;
};

// Lets no other user read what this server stores, or what an earlier one left in its own folders.
// The folders that the operator names may hold more, and stay as they are.
void KeepPrivate(const Settings& settings) {
  namespace fs = std::filesystem;
  umask(S_IRWXG | S_IRWXO);
  const auto restrict = [](const fs::path& folder, std::initializer_list<std::string_view> own) {
    std::error_code ignored;
    for (const fs::directory_entry& entry : fs::directory_iterator(folder, ignored)) {
      const std::string name = entry.path().filename();
      if (std::ranges::count(own, name.substr(0, name.find('-'))) > 0)
        fs::permissions(entry, fs::perms::group_all | fs::perms::others_all,
                        fs::perm_options::remove, ignored);
    }
  };
  restrict(settings.catalog.store.data_dir, {"db", "damaged", "replaced", "restoring", "fetched"});
  restrict(settings.api.backup_dir, {"meta", "private", "shared_checksum"});
}

absl::Status Serve(Settings settings) {
  const StopSignals signals;
  const tbb::global_control threads(tbb::global_control::max_allowed_parallelism, settings.threads);
  RaiseFileLimit();
  KeepPrivate(settings);
  while (true) {
    Daemon daemon(settings);
    RETURN_IF_ERROR(daemon.OpenPorts());
    absl::Status status = daemon.LoadTrees();
    if (status.ok()) status = daemon.ServeUntil(signals);
    if (ReasonOf(status) != cluster::kLogGap.name) return status;
    spdlog::warn("starting again, to take a peer's checkpoint");
    settings = daemon.NextSettings();
  }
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
                absl::IsDataLoss(status) ? "; restore a backup with --restore-from, or start with "
                                           "--salvage to keep what can still be read"
                                         : "");
  return EXIT_FAILURE;
}

}  // namespace
}  // namespace farpoint

int main(int argc, char** argv) { return farpoint::Main(argc, argv); }
