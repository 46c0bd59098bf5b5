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
  double restart_seconds;
  double resting_bytes;
  double peak_bytes;
};

Footprint MeasureFootprint(const Cloud& cloud) {
  constexpr size_t kQueries = 100'000;
  const auto points = static_cast<double>(cloud.size());
  BulkLoad load(cloud);
  test::Server& server = load.server();
  const Client& client = load.client;
  Footprint footprint{};
  footprint.load_seconds = load.seconds / points;
  Compact(client, BulkLoad::kTree);
  std::this_thread::sleep_for(std::chrono::seconds(10));  // For the store to give back its space.

  const v1::NearestRequest request =
      NearestTo(BulkLoad::kTree, PointsOf(QueriesFor(cloud, kQueries), 0, kQueries), 10);
  footprint.query_seconds = Race({[&] { Ok(client.Nearest(request)); }})[0] / kQueries;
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
  const Footprint small = MeasureFootprint(small_cloud);
  const Footprint large = MeasureFootprint(large_cloud);
  ReportValue({"scale", "Resident bytes a point, at rest", "", AtMost(100)}, large.resting_bytes);
  ReportRatio({"scale", "Peak memory", "that at rest", AtMost(2.5)},
              large.peak_bytes / large.resting_bytes,
              fmt::format("{:.0f} bytes a point", large.peak_bytes));
  ReportSpeedup({"scale", "Restart", "loading", AtLeast(5)}, large.restart_seconds * kLarge,
                large.load_seconds * kLarge);
  RaceLoads(small_cloud, large_cloud);
  ReportRatio({"scale", "Time of a 10-NN query in a large call", "that at 10⁶", AtMost(2)},
              large.query_seconds / small.query_seconds, Duration(large.query_seconds));
}

}  // namespace farpoint::bench
