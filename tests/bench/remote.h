// Drives a real farpointd, through the C++ client.
#pragma once

#include <grpcpp/channel.h>

#include <list>

#include "tests/bench/clouds.h"
#include "tests/support/backend.h"
#include "tests/support/process.h"

namespace farpoint::bench {

// A port on loopback that nothing listens on.
int FreePort();

// A connection of its own, for generated stubs.
std::shared_ptr<grpc::Channel> OpenChannel(const std::string& address);

// One server, or several replicas on three brokers.
struct Deployment {
  explicit Deployment(int replicas, std::vector<std::string> flags = {});

  std::filesystem::path DataDir(size_t server) const {
    return folder.path() / std::to_string(server);
  }
  // Stops every process where it is, and lets it go on.
  void Pause() const;
  void Resume() const;

  test::TempFolder folder;
  std::list<test::Process> brokers;
  std::list<test::Server> servers;
};

// The rows from `first` on, as f32.
v1::Points PointsOf(const Cloud& cloud, size_t first, size_t count);

// A 3-D f32 tree with uint ids.
void CreateCube(const Client& client, const std::string& tree);
// Streams the cloud in batches, and returns when the last is acknowledged.
void Ingest(const Client& client, const std::string& tree, const Cloud& cloud);
void Compact(const Client& client, const std::string& tree);

// A fresh server that has ingested a cloud into a cube, and compacts it only when asked.
struct BulkLoad {
  static constexpr const char* kTree = "tree";

  explicit BulkLoad(const Cloud& cloud);

  test::Server& server() { return deployment.servers.front(); }

  Deployment deployment{1, {"--compact-after", "1000"}};
  Client client = server().Connect();
  double seconds = 0;  // From the first batch until no merge was due.
};

v1::NearestRequest NearestTo(const std::string& tree, v1::Points queries, uint32_t k);

}  // namespace farpoint::bench
