// A real farpointd with ten million uniform points, beside one with a million.
#include <fmt/format.h>

#include <thread>

#include "tests/bench/harness.h"
#include "tests/bench/live_tree.h"
#include "tests/bench/remote.h"
#include "tests/bench/suites.h"

namespace farpoint::bench {
namespace {

// Seconds and bytes are for each point or query.
struct Footprint {
  double load_seconds;
  double query_seconds;
  double small_query_seconds;
  double restart_seconds;
  double resting_bytes;
  double peak_bytes;
};

constexpr size_t kQueriesInACall = 100'000;

// Compacts the loaded cloud, and returns a large call of 10-NN queries on it.
Work PrepareSearch(const Client& client, const Cloud& cloud) {
  Compact(client, BulkLoad::kTree);
  const Cloud queries = QueriesFor(cloud, kQueriesInACall);
  const auto request = NearestTo(BulkLoad::kTree, PointsOf(queries, 0, queries.size()), 10);
  return [client, request] { Ok(client.Nearest(request)); };
}

// The queries take turns with those on `small_cloud`.
Footprint MeasureFootprint(const Cloud& cloud, const Cloud& small_cloud) {
  const auto points = static_cast<double>(cloud.size());
  BulkLoad load(cloud);
  test::Server& server = load.server();
  Footprint footprint{};
  footprint.load_seconds = load.seconds / points;
  const Work search = PrepareSearch(load.client, cloud);
  const BulkLoad small_load(small_cloud);
  const Work small_search = PrepareSearch(small_load.client, small_cloud);
  std::this_thread::sleep_for(std::chrono::seconds(10));  // The stores give back their space.

  const std::vector<double> seconds = Race({search, small_search});
  footprint.query_seconds = seconds[0] / kQueriesInACall;
  footprint.small_query_seconds = seconds[1] / kQueriesInACall;
  footprint.resting_bytes = server.MemoryBytes("VmRSS") / points;
  footprint.peak_bytes = server.MemoryBytes("VmHWM") / points;
  server.Stop();
  const std::filesystem::path data = load.deployment.DataDir(0);
  footprint.restart_seconds = Race({[&] { test::Server(data).AwaitAddress(); }}, 3)[0] / points;
  return footprint;
}

// The two sizes take turns, since a load of a second may meet a quick or a slow moment of the host.
void RaceLoads(const Cloud& small, const Cloud& large) {
  const auto seconds_a_point = [](const Cloud& cloud) {
    return BulkLoad(cloud).seconds / static_cast<double>(cloud.size());
  };
  std::vector<double> small_seconds;
  const double large_seconds = MedianOf(5, [&] {
    small_seconds.push_back(MedianOf(3, [&] { return seconds_a_point(small); }));
    return seconds_a_point(large);
  });
  ReportRatio({"scale", "Time to ingest a point", "that at 10⁶", AtMost(1.5)},
              large_seconds / Median(small_seconds), Duration(large_seconds));
}

}  // namespace

void ScaleSuite(const Datasets& /*datasets*/) {
  constexpr size_t kLarge = 10'000'000;
  const Cloud small_cloud = Uniform(kLarge / 10);
  const Cloud large_cloud = Uniform(kLarge);
  const Footprint large = MeasureFootprint(large_cloud, small_cloud);
  ReportValue({"scale", "Resident bytes a point, at rest", "", AtMost(100)}, large.resting_bytes);
  ReportRatio({"scale", "Peak memory", "that at rest", AtMost(2.5)},
              large.peak_bytes / large.resting_bytes,
              fmt::format("{:.0f} bytes a point", large.peak_bytes));
  ReportSpeedup({"scale", "Restart", "loading", AtLeast(5)}, large.restart_seconds * kLarge,
                large.load_seconds * kLarge);
  RaceLoads(small_cloud, large_cloud);
  ReportRatio({"scale", "Time of a 10-NN query in a large call", "that at 10⁶", AtMost(2)},
              large.query_seconds / large.small_query_seconds, Duration(large.query_seconds));
}

}  // namespace farpoint::bench
