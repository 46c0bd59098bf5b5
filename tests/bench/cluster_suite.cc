// Ingest through three brokers and three replicas on this one machine, and k-center from shards.
#include <fmt/format.h>

#include "server/query/clusters.h"
#include "tests/bench/harness.h"
#include "tests/bench/live_tree.h"
#include "tests/bench/remote.h"
#include "tests/bench/suites.h"

namespace farpoint::bench {
namespace {

// Until the last batch is acknowledged, and every server has it.
double IngestSeconds(const Cloud& cloud, int replicas) {
  Deployment deployment(replicas, {"--compact-after", "1000"});
  std::vector<Client> clients;
  for (test::Server& server : deployment.servers) clients.push_back(server.Connect());
  CreateCube(clients[0], "tree");
  v1::GetTreeRequest whole;
  whole.set_tree("tree");
  whole.set_min_version(CeilDiv(cloud.size(), kBatchRows));
  return Seconds([&] {
    Ingest(clients[0], "tree", cloud);
    for (const Client& client : clients)
      Require(Ok(client.GetTree(whole)).tree().point_count() == cloud.size(),
              "every replica has every point");
  });
}

GreedyAnswer CentersIn(const Snapshot& snapshot, size_t k) {
  Meter meter(snapshot.metric);
  OrderCache cache;
  return Ok(Answer(meter, snapshot, cache, {.limit = {.count = k}}));
}

// Each shard, by id, sends its first k points, and the k centers are chosen from those.
void MeasureShards(const Cloud& cloud, size_t k) {
  constexpr Row kShards = 8;
  const Metric metric(cloud.space());
  Meter meter(metric);
  const auto index = [&](const PointTable& table) {
    return Snapshot{metric, {{Ok(BuildSegment(meter, table, {}))}}};
  };
  const PointTable table = cloud.Table(cloud.space());
  std::vector<Row> sent;
  for (Row shard = 0; shard < kShards; ++shard) {
    std::vector<Row> rows;
    for (Row row = shard; row < table.size(); row += kShards) rows.push_back(row);
    const Snapshot own = index(table.Gather(rows));
    const GreedyAnswer prefix = CentersIn(own, k);
    for (const Ranked& ranked : prefix.points) sent.push_back(UintOf(own.IdOf(ranked.point)));
  }
  const Snapshot gathered = index(table.Gather(sent));
  const Snapshot whole = index(table);
  const std::vector<Membership> members = Ok(AssignToCenters(
      meter, whole, whole.AllPoints(), CentersOf(gathered, {}, CentersIn(gathered, k).points)));
  const double radius = std::ranges::max(members, {}, &Membership::distance).distance;
  const double single = CentersIn(whole, k).covering_radius;
  ReportRatio({"cluster",
               fmt::format("k-center radius from 8 shards, k = {}", k),
               "one tree",
               {},
               cloud.name},
              radius / single, "");
}

}  // namespace

void ClusterSuite(const Datasets& datasets) {
  for (const Cloud& cloud : datasets.LowDimensional()) {
    const double single = MedianOf(3, [&] { return IngestSeconds(cloud, 1); });
    const double replicated = MedianOf(3, [&] { return IngestSeconds(cloud, 3); });
    ReportSpeedup({"cluster", "Bulk ingest into three replicas", "one server", {}, cloud.name},
                  replicated, single);
  }
  for (const Cloud& each : datasets.LowDimensional()) {
    for (const size_t k : {100, 1000}) MeasureShards(each, k);
  }
}

}  // namespace farpoint::bench
