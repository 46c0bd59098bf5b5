#pragma once

#include <chrono>
#include <filesystem>
#include <optional>

#include "absl/status/statusor.h"
#include "server/api/api.h"
#include "server/api/gate.h"
#include "server/cluster/node.h"
#include "server/daemon/logging.h"
#include "server/http/server.h"
#include "server/index/catalog.h"

namespace farpoint {

// All that an operator can set.
struct Settings {
  CatalogOptions catalog;
  ApiOptions api;
  GateOptions gate;
  PortOptions grpc;
  std::optional<HttpOptions> http;
  std::optional<HttpOptions> probes;
  cluster::NodeOptions node;
  LogOptions log;
  size_t threads = 0;
  std::chrono::milliseconds shutdown_grace{};
  std::filesystem::path restore_from;
  std::optional<uint32_t> restore_id;
};

// Reads the flags and their FARPOINT_* variables. An error names the setting and the fix. Returns
// nothing after it has answered --help or --version.
absl::StatusOr<std::optional<Settings>> ReadSettings(int argc, const char* const* argv);

}  // namespace farpoint
