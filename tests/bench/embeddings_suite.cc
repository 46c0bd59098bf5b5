// The greedy order in high dimension, beside NumPy and RDKit.
#include <fmt/format.h>
#include <oneapi/tbb/task_arena.h>

#include <sstream>

#include "server/column/sample.h"
#include "tests/bench/rivalry.h"
#include "tests/bench/suites.h"
#include "tests/support/process.h"

namespace farpoint::bench {
namespace {

// What pickers.py prints.
struct Picked {
  double seconds = 0;
  double result = 0;
};

// A cloud in a file, for pickers.py.
class Pickers {
 public:
  explicit Pickers(const Cloud& cloud) : cloud_(cloud) { cloud.Save(folder_.path() / "points"); }

  Picked Run(const std::string& picker, std::vector<std::string> arguments, int threads = 1) const {
    arguments.insert(arguments.begin(),
                     {folder_.path() / "points", std::to_string(cloud_.dimension),
                      std::string(NameOf(cloud_.metric)), picker});
    Picked picked;
    std::istringstream(RunScript("pickers.py", arguments, threads)) >> picked.seconds >>
        picked.result;
    return picked;
  }
  Picked Loop(size_t k, size_t seeds = 0, int threads = 1) const {
    return Run("loop", {std::to_string(k), std::to_string(seeds)}, threads);
  }

 private:
  const Cloud& cloud_;
  test::TempFolder folder_;
};

// Checks an order by the definition: each of its points, and 1,000 others, against all its sites.
void CheckOrder(const Snapshot& snapshot, std::span<const Site> seeds, const GreedyAnswer& answer) {
  const auto follow = [&](PointRef point, size_t steps) {
    double distance = kInfinity;
    const auto meet = [&](Point site) {
      distance = std::min(distance, snapshot.metric.Distance(snapshot.PointOf(point), site));
    };
    for (const Site& seed : seeds) meet(seed.point);
    for (const Ranked& step : answer.points.first(steps)) {
      Require(distance <= step.insertion_distance, "each point of the order is the farthest");
      meet(snapshot.PointOf(step.point));
    }
    return distance;
  };
  for (const Row rank : SampleRows(answer.points.size(), 1000)) {
    Require(follow(answer.points[rank].point, rank) == answer.points[rank].insertion_distance,
            "the insertion distances are right");
  }
  const std::vector<PointRef> all = snapshot.AllPoints();
  for (const Row index : SampleRows(all.size(), 1000))
    Require(follow(all[index], answer.points.size()) <= answer.covering_radius,
            "the radius covers");
}

// A compacted tree whose first point was then written again, so that no stored order serves it.
class OrderedCloud {
 public:
  explicit OrderedCloud(const Cloud& cloud, Dtype dtype = Dtype::kF32)
      : tree_(cloud.space(dtype), cloud.Table(cloud.space(dtype))) {
    Ok(tree_->Upsert(cloud.Slice(0, 1).Table(cloud.space(dtype)), {}));
  }

  const Snapshot& snapshot() const { return tree_.snapshot(); }

  // The seeds are the first points. Returns the median seconds, and the covering radius.
  Picked Order(const OrderLimit& limit, size_t seeds = 0, int threads = 1) const {
    GreedyQuery query{.limit = limit};
    const std::vector<PointRef> by_id = snapshot().PointsById();
    for (const PointRef seed : std::span(by_id).first(seeds))
      query.seeds.push_back({snapshot().PointOf(seed), seed});
    GreedyAnswer answer;
    const Work work = [&] { answer = Uncached(query); };
    const double seconds = tbb::task_arena(threads).execute([&] { return Race({work}, 5)[0]; });
    CheckOrder(snapshot(), query.seeds, answer);
    return {seconds, answer.covering_radius};
  }

  // The time of an approximate order, over that of the exact one.
  double ApproximateShare(const OrderLimit& limit) const {
    const std::vector<double> seconds = tbb::task_arena(1).execute([&] {
      return Race({[&] { Uncached({.limit = limit, .approximate = true}); },
                   [&] { Uncached({.limit = limit}); }},
                  5);
    });
    return seconds[0] / seconds[1];
  }

 private:
  GreedyAnswer Uncached(const GreedyQuery& query) const {
    Meter meter(snapshot().metric);
    OrderCache cache;
    return Ok(Answer(meter, snapshot(), cache, query));
  }

  LiveTree tree_;
};

// A peer may take another point on a tie, or by rounding, so its radius is only close.
void Compare(const Cell& cell, const Picked& ours, const Picked& theirs) {
  Require(std::abs(ours.result - theirs.result) <= 0.02 * ours.result,
          fmt::format("the radii {} and {} are close", ours.result, theirs.result));
  ReportSpeedup(cell, ours.seconds, theirs.seconds);
}

struct Targets {
  double plain;
  double seeded = 0;  // 0 for synthetic data, which has only the plain run.
};

void RaceNumpy(const Cloud& cloud, const Targets& targets) {
  const Pickers pickers(cloud);
  const Picked plain = pickers.Loop(1000);
  const Picked seeded = targets.seeded > 0 ? pickers.Loop(100, 1000) : Picked();
  for (const Dtype dtype : {Dtype::kF32, Dtype::kF64}) {
    const OrderedCloud ours(cloud, dtype);
    const auto cell = [&](const std::string& work, double target) {
      const bool floats = dtype == Dtype::kF32;
      return Cell{"embeddings", work + (floats ? ", `f32`" : ", `f64`"), "NumPy",
                  floats ? AtLeast(target) : Target(), cloud.name};
    };
    const Picked exact = ours.Order({.count = 1000});
    Compare(cell("k = 1,000", targets.plain), exact, plain);
    if (targets.seeded > 0)
      Compare(cell("k = 100 after 1,000 seeds", targets.seeded), ours.Order({.count = 100}, 1000),
              seeded);
    if (dtype == Dtype::kF64) continue;
    const double tenth =
        OrderedCloud(cloud.Slice(0, cloud.size() / 10)).Order({.count = 1000}).seconds;
    ReportRatio(
        {"embeddings", "Time of k = 1,000", "a tenth of the points", AtMost(12), cloud.name},
        exact.seconds / tenth, "");
    ReportRatio({"embeddings", "Time of approximate k = 1,000", "exact", {}, cloud.name},
                ours.ApproximateShare({.count = 1000}), "");
  }
  if (targets.seeded == 0) return;

  std::vector<Picked> runs;
  for (int round = 0; round < 3; ++round) {
    const test::TempFolder folder;
    test::Server server(folder.path() / "data");
    runs.push_back(pickers.Run("remote", {"1000", server.AwaitAddress()}));
  }
  std::ranges::sort(runs, {}, &Picked::seconds);
  Compare({"embeddings", "From Python, load and k = 1,000, both cores", "NumPy's loop alone",
           AtLeast(2), cloud.name},
          runs[1], pickers.Loop(1000, 0, 2));
}

void RaceLongOrder(const Cloud& cloud) {
  const OrderedCloud ours(cloud);
  const Picked one = ours.Order({.count = 6000});
  const Picked two = ours.Order({.count = 6000}, 0, 2);
  Compare({"embeddings", "k = 6,000", "NumPy", AtLeast(15), cloud.name}, one,
          Pickers(cloud).Loop(6000));
  Compare({"embeddings", "k = 6,000 on two threads", "one thread", AtLeast(1.6), cloud.name}, two,
          one);
}

void RaceRdkit(const Cloud& bits, double radius) {
  const Pickers pickers(bits);
  const OrderedCloud ours(bits);
  Compare({"fingerprints", "k = 1,000", "`MaxMinPicker`", AtLeast(2), bits.name},
          ours.Order({.count = 1000}), pickers.Run("maxmin", {"1000"}));
  ReportSpeedup({"fingerprints", "A net", "`LeaderPicker`", AtLeast(2), bits.name},
                ours.Order({.radius = radius}).seconds,
                pickers.Run("leader", {std::to_string(radius)}).seconds);
}

}  // namespace

void EmbeddingsSuite(const Datasets& datasets) {
  const Cloud fashion = datasets.Fashion().Slice(0, 60'000);
  RaceNumpy(fashion, {25, 20});
  RaceLongOrder(fashion);
  RaceNumpy(datasets.Glove(), {10, 5});
  Cloud directions = Gaussian(100'000, 768);
  directions.metric = MetricKind::kAngular;
  RaceNumpy(directions, {5});
}

void FingerprintsSuite(const Datasets& datasets) {
  RaceRdkit(datasets.Morgan(), 0.65);
  Cloud fashion = datasets.Fashion().Slice(0, 60'000);
  fashion.metric = MetricKind::kJaccard;
  for (double& pixel : fashion.coordinates) pixel = pixel > 127 ? 1 : 0;
  RaceRdkit(fashion, 0.4);
}

void DimensionsSuite(const Datasets& /*datasets*/) {
  constexpr size_t kPoints = 100'000;
  for (const size_t dimension : {3, 8, 13, 16, 32, 64, 256}) {
    const Cloud all = Clustered(kPoints + 1000, dimension);
    const Cloud cloud = all.Slice(0, kPoints);
    const OrderedCloud ours(cloud);
    Compare({"dimensions", "k = 1,000", "NumPy", AtLeast(3), cloud.name},
            ours.Order({.count = 1000}), Pickers(cloud).Loop(1000));
    const std::vector<double> seconds =
        RaceFaiss(ours.snapshot(), cloud, all.Slice(kPoints, 1000), 1000);
    ReportSpeedup({"dimensions", "10-NN", "Faiss", AtLeast(1.5), cloud.name}, seconds[0],
                  seconds[1]);
  }
}

}  // namespace farpoint::bench
