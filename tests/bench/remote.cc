#include "tests/bench/remote.h"

#include <fmt/format.h>
#include <grpcpp/grpcpp.h>
#include <netinet/in.h>
#include <sys/socket.h>
#include <unistd.h>

#include <thread>

#include "tests/bench/harness.h"
#include "tests/bench/live_tree.h"
#include "tests/support/messages.h"

namespace farpoint::bench {

using test::Text;

int FreePort() {
  const int descriptor = socket(AF_INET, SOCK_STREAM, 0);
  sockaddr_in address{.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
  socklen_t size = sizeof address;
  auto* generic = reinterpret_cast<sockaddr*>(&address);
  Require(bind(descriptor, generic, size) == 0 && getsockname(descriptor, generic, &size) == 0,
          "a port is free");
  close(descriptor);
  return ntohs(address.sin_port);
}

std::shared_ptr<grpc::Channel> OpenChannel(const std::string& address) {
  grpc::ChannelArguments arguments;
  arguments.SetInt(GRPC_ARG_USE_LOCAL_SUBCHANNEL_POOL, 1);
  arguments.SetInt(GRPC_ARG_ENABLE_HTTP_PROXY, 0);
  auto channel = grpc::CreateCustomChannel(address, grpc::InsecureChannelCredentials(), arguments);
  // gRPC 1.51 may lose the errno of a connect under way, and fail it. A bare stub does not retry.
  Require(channel->WaitForConnected(std::chrono::system_clock::now() + std::chrono::seconds(30)),
          "the channel connects");
  return channel;
}

Deployment::Deployment(int replicas, std::vector<std::string> flags) {
  if (replicas > 1) {
    const auto url = [] { return fmt::format("nats://127.0.0.1:{}", FreePort()); };
    const std::array urls{url(), url(), url()};
    const std::array routes{url(), url(), url()};
    for (size_t i = 0; i < urls.size(); ++i) {
      const std::string name = fmt::format("nats{}", i);
      brokers.emplace_back(
          std::vector<std::string>{"/usr/sbin/nats-server", "--name", name, "--addr", "127.0.0.1",
                                   "--port", urls[i].substr(urls[i].rfind(':') + 1), "--jetstream",
                                   "--store_dir", folder.path() / name, "--cluster_name", "bench",
                                   "--cluster", routes[i], "--routes",
                                   fmt::format("{}", fmt::join(routes, ","))},
          folder.path() / (name + ".log"));
    }
    flags.insert(flags.end(), {"--nats", fmt::format("{}", fmt::join(urls, ","))});
  }
  while (std::ssize(servers) < replicas)
    servers.emplace_back(DataDir(servers.size()), flags).AwaitAddress();
}

void Deployment::Pause() const {
  for (const test::Process& each : servers) each.Pause();
  for (const test::Process& each : brokers) each.Pause();
}

void Deployment::Resume() const {
  for (const test::Process& each : brokers) each.Signal(SIGCONT);
  for (const test::Process& each : servers) each.Signal(SIGCONT);
}

v1::Points PointsOf(const Cloud& cloud, size_t first, size_t count) {
  v1::Points points;
  points.set_dimension(cloud.dimension);
  const auto coordinates =
      std::span(cloud.coordinates).subspan(first * cloud.dimension, count * cloud.dimension);
  points.mutable_coordinates_f32()->Add(coordinates.begin(), coordinates.end());
  return points;
}

void CreateCube(const Client& client, const std::string& tree) {
  Ok(client.CreateTree(Text{
      "tree: '" + tree + "' config { metric: METRIC_EUCLIDEAN dimension: 3 dtype: DTYPE_F32 }"}));
}

void Ingest(const Client& client, const std::string& tree, const Cloud& cloud) {
  Upload upload = client.StartUpload();
  for (size_t first = 0; first < cloud.size(); first += kBatchRows) {
    const size_t count = std::min(kBatchRows, cloud.size() - first);
    v1::UpsertPointsRequest batch;
    batch.set_tree(tree);
    *batch.mutable_points() = PointsOf(cloud, first, count);
    for (size_t id = first; id < first + count; ++id) batch.mutable_ids()->add_uints(id);
    Ok(upload.Write(std::move(batch)));
  }
  Ok(upload.Finish());
}

void Compact(const Client& client, const std::string& tree) {
  Ok(client.CompactTree(Text{"tree: '" + tree + "'"}));
}

BulkLoad::BulkLoad(const Cloud& cloud) {
  CreateCube(client, kTree);
  v1::GetTreeRequest request;
  request.set_tree(kTree);
  seconds = Seconds([&] {
    Ingest(client, kTree, cloud);
    while (Ok(client.GetTree(request)).tree().merge_backlog() > 0)
      std::this_thread::sleep_for(std::chrono::milliseconds(5));
  });
}

v1::NearestRequest NearestTo(const std::string& tree, v1::Points queries, uint32_t k) {
  v1::NearestRequest request;
  request.set_tree(tree);
  request.set_k(k);
  *request.mutable_queries() = std::move(queries);
  return request;
}

}  // namespace farpoint::bench
