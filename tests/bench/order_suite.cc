// The greedy order against fpsample and GUDHI, in process and on one thread.
#include <fmt/format.h>

#include "server/metric/sphere.h"
#include "server/query/greedy_query.h"
#include "tests/bench/fleet.h"
#include "tests/bench/harness.h"
#include "tests/bench/live_tree.h"
#include "tests/bench/sampler.h"
#include "tests/bench/suites.h"

namespace farpoint::bench {
namespace {

constexpr size_t kCenters = 1000;

void ReportSampled(const Cell& cell, double seconds, double radius, const Sampler& peer) {
  if (!peer.is_installed()) return ReportWithoutPeer(cell, Duration(seconds));
  // A peer's rounding can swap two points that nearly tie, after which the orders differ a little.
  Require(std::abs(radius / peer.radius() - 1) < 0.02, "Farpoint and its peer reach one radius");
  ReportSpeedup(cell, seconds, peer.seconds());
}

double KCenterRadius(const Snapshot& snapshot, OrderCache& cache, size_t k = kCenters) {
  Meter meter(snapshot.metric);
  return Ok(Answer(meter, snapshot, cache, {.limit = {.count = k}})).covering_radius;
}

// The median of the calls that fit into `span` seconds.
double SecondsWithin(double span, const Work& call) {
  std::vector<double> seconds;
  for (const GoesOn goes_on = For(span); seconds.empty() || goes_on(seconds.size());)
    seconds.push_back(Seconds(call));
  return Median(seconds);
}

double UncachedRadius(const Snapshot& snapshot, size_t k = kCenters) {
  OrderCache cache;
  return KCenterRadius(snapshot, cache, k);
}

// The median seconds of `call`. It takes turns of `span` seconds with new runs of the peers, so
// that a slow moment of the host hits all.
double RaceSamplers(const Work& call, std::span<Sampler> peers, int rounds, double span) {
  for (Sampler& peer : peers) peer.ForgetRuns();
  return MedianOf(rounds, [&] {
    for (Sampler& peer : peers) peer.Run();
    return SecondsWithin(span, call);
  });
}

std::string Labelled(const std::string& work, Dtype dtype) {
  return fmt::format("{}, `{}`", work, dtype == Dtype::kF32 ? "f32" : "f64");
}

// fpsample computes in f32 alone, and GUDHI in f64 alone.
void RaceWholeOrder(const Cloud& cloud) {
  std::array peers{Sampler("fpsample", cloud, cloud.size()), Sampler("gudhi", cloud, cloud.size())};
  for (const Dtype dtype : {Dtype::kF64, Dtype::kF32}) {
    const Metric metric(cloud.space(dtype));
    const PointTable table = cloud.Table(metric.space());
    Meter meter(metric);
    Snapshot snapshot{metric, {}};
    // The stored tree is the order: it holds each point's predecessor and insertion distance.
    const Work build = [&] { snapshot.parts = {{Ok(BuildSegment(meter, table, {}))}}; };
    const double seconds = RaceSamplers(build, peers, /*rounds=*/5, /*span=*/1);
    ReportSampled({"order", Labelled("Whole order", dtype), "",
                   dtype == Dtype::kF32 ? AtLeast(8) : Target(), cloud.name},
                  seconds, UncachedRadius(snapshot),
                  *std::ranges::min_element(peers, {}, &Sampler::seconds));
  }
}

// The last 1,000 points arrive in one write, and nothing was asked before it.
void RaceKCenter(const Cloud& cloud) {
  Sampler fpsample("fpsample", cloud, kCenters);
  for (const Dtype dtype : {Dtype::kF64, Dtype::kF32}) {
    const PointTable table = cloud.Table(cloud.space(dtype));
    const std::vector<Row> rows = Shuffled(cloud.size());
    const LiveTree tree(cloud.space(dtype), table.Gather(std::span(rows).subspan(1000)));
    Ok(tree->Upsert(table.Gather(std::span(rows).first(1000)), {}));
    double radius = 0;
    const auto race = [&](const std::string& work, double bound, const Work& call) {
      const double seconds = RaceSamplers(call, {&fpsample, 1}, /*rounds=*/15, /*span=*/0.1);
      ReportSampled({"order", Labelled(work, dtype), "", AtLeast(bound), cloud.name}, seconds,
                    radius, fpsample);
    };
    const Work uncached = [&] { radius = UncachedRadius(tree.snapshot()); };
    race("k-center after a write", 8, uncached);
    race("k-center, cached", 200,
         [&] { radius = KCenterRadius(tree.snapshot(), *tree->OrdersFor({})); });
    tree.Compact();
    race("k-center, compacted", 200, uncached);
  }
}

// The median of k-center after each of 1,000 moves. fpsample gets the places as unit vectors.
void RaceKCenterAfterMoves(const Datasets& datasets, size_t size, const std::string& column) {
  const Space space{MetricKind::kHaversine, 2, Dtype::kF64};
  Fleet fleet(datasets, size);
  Cloud places{"", 2, std::vector<double>(2 * size)};
  Cloud vectors{"", 3, std::vector<double>(3 * size)};
  const auto apply = [&](const Fleet::Move& move) {
    std::ranges::copy(std::array{move.latitude, move.longitude}, &places.coordinates[2 * move.id]);
    std::ranges::copy(UnitVectorOf(move.latitude, move.longitude),
                      &vectors.coordinates[3 * move.id]);
  };
  for (uint64_t id = 0; id < size; ++id) apply(fleet.MoveOf(id));
  const LiveTree tree(space, places.Table(space));
  double radius = KCenterRadius(tree.snapshot(), *tree->OrdersFor({}));
  const auto after_moves = [&] {
    const double seconds = MedianOf(1000, [&] {
      const Fleet::Move move = fleet.NextMove();
      apply(move);
      Ok(tree->Upsert(Cloud{"", 2, {move.latitude, move.longitude}}.Table(space, move.id), {}));
      while (Ok(tree->MergeOnce(nullptr))) continue;
      return Seconds([&] { radius = KCenterRadius(tree.snapshot(), *tree->OrdersFor({})); });
    });
    Require(radius == UncachedRadius(tree.snapshot()), "the cached order is the true one");
    return seconds;
  };
  const double seconds = after_moves();
  Sampler fpsample("fpsample", vectors, kCenters);
  for (int run = 0; run < 7; ++run) fpsample.Run();
  ReportSampled({"moves", "k-center after each move", "fpsample", AtLeast(1000), column}, seconds,
                ChordOfAngle(radius / kEarthRadiusMetres), fpsample);
  Ok(tree->Delete(FreshIds(0, 1), {}));
  const double later = after_moves();
  ReportRatio({"moves", "Time of that once the smallest id is deleted", "before", {}, column},
              later / seconds, Duration(later));
}

// The two take turns in runs of calls, so that each has warm caches and a slow moment hits both.
void CompareCompacted(const Cloud& million, const Cloud& ten_million) {
  const LiveTree small(million.space(), million.Table(million.space()));
  const LiveTree large(ten_million.space(), ten_million.Table(ten_million.space()));
  const auto compare = [&](const std::string& work, size_t k, Target target) {
    const auto seconds_of = [k](const LiveTree& tree) {
      return SecondsWithin(0.01, [&] { UncachedRadius(tree.snapshot(), k); });
    };
    std::vector<double> seconds;
    const double ratio = MedianOf(201, [&] {
      seconds.push_back(seconds_of(large));
      return seconds.back() / seconds_of(small);
    });
    ReportRatio({"order", work, "", target, "uniform"}, ratio, Duration(Median(seconds)));
  };
  compare("Time of compacted k-center, 10⁷ points over 10⁶", kCenters, AtMost(1.1));
  compare("The same at k = 100,000, past both heads", 100'000, {});
}

}  // namespace

void OrderSuite(const Datasets& datasets) {
  const std::vector<Cloud> clouds = datasets.LowDimensional();
  for (const Cloud& cloud : clouds) RaceWholeOrder(cloud);
  for (const Cloud& cloud : clouds) RaceKCenter(cloud);
  CompareCompacted(clouds.back(), Uniform(10'000'000));
  RaceKCenterAfterMoves(datasets, 1'000'000, "10⁶ places");
  RaceKCenterAfterMoves(datasets, 10'000'000, "10⁷ places");
}

}  // namespace farpoint::bench
