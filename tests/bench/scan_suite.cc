// Queries in spaces where trees prune little, in process and on one thread.
#include <oneapi/tbb/task_arena.h>

#include <random>

#include "server/query/hausdorff.h"
#include "server/route/clarkson_traversal.h"
#include "server/scan/lazy_traversal.h"
#include "tests/bench/rivalry.h"
#include "tests/bench/suites.h"

namespace farpoint::bench {
namespace {

// Both stand beside Faiss's 1-NN of the same queries, which is the least that it would need.
void RaceWithinAndHausdorff(const Snapshot& snapshot, const Cloud& stored, const Cloud& queries) {
  const Metric& metric = snapshot.metric;
  const PointTable table = queries.Table(metric.space());
  const FlatIndex peer(Embedded(metric, stored), stored.dimension);
  const std::vector<float> peer_queries = Embedded(metric, queries);
  const LiveTree other(metric.space(), table);
  Found nearest;
  SearchAll(snapshot, table.points, {.k = 1}, nearest);
  const double radius = Median(nearest.distances);
  Found within;
  std::optional<Witness> witness;
  PeerFound<float> theirs;
  Meter meter(metric);
  const std::vector<double> seconds =
      Race({[&] { SearchAll(snapshot, table.points, {.max_distance = radius}, within); },
            [&] { witness = Ok(DirectedHausdorff(meter, other.snapshot(), snapshot, 0)); },
            [&] { peer.Nearest(peer_queries, 1, queries.size(), theirs); }},
           3);
  Require(witness && witness->nearest.distance == std::ranges::max(nearest.distances),
          "Hausdorff finds the farthest nearest neighbor");
  Require(within.ids.size() >= queries.size() / 2 && std::ranges::max(within.distances) <= radius,
          "Within finds those neighbors that are in range");
  const auto count = static_cast<double>(queries.size());
  ReportSpeedup(
      {"scan", "Within the median distance of 1-NN, `f32`", "Faiss's 1-NN", {}, stored.name},
      seconds[0] / count, seconds[2] / count);
  ReportSpeedup({"scan", "Hausdorff from 1,000 points, `f32`", "Faiss's 1-NN", {}, stored.name},
                seconds[1] / count, seconds[2] / count);
}

// The last `held_out` points are not stored, and the first 1,000 of those are the queries.
void RaceNeighbors(const Cloud& cloud, size_t held_out, double batch_target) {
  const Cloud stored = cloud.Slice(0, cloud.size() - held_out);
  for (const Dtype dtype : {Dtype::kF32, Dtype::kF64}) {
    const LiveTree tree(cloud.space(dtype), stored.Table(cloud.space(dtype)));
    const bool floats = dtype == Dtype::kF32;
    const auto race = [&](const std::string& work, size_t queries, size_t at_once, Target target) {
      const std::vector<double> seconds =
          RaceFaiss(tree.snapshot(), stored, cloud.Slice(stored.size(), queries), at_once);
      ReportSpeedup({"scan", work + (floats ? ", `f32`" : ", `f64`"), "Faiss",
                     floats ? target : Target(), cloud.name},
                    seconds[0], seconds[1]);
    };
    race("10-NN, 1,000 queries a call", 1000, 1000, AtLeast(batch_target));
    race("10-NN, one query a call", 50, 1, AtLeast(1.5));
    if (floats) RaceWithinAndHausdorff(tree.snapshot(), stored, cloud.Slice(stored.size(), 1000));
  }
}

// Inserts, deletes or replaces one or two letters.
std::string Typo(std::string word, std::mt19937_64& random) {
  for (size_t edits = 1 + random() % 2; edits > 0; --edits) {
    const size_t kind = random() % 3;
    const size_t at = random() % word.size();
    word.replace(at, kind == 0 ? 0 : 1, kind == 1 ? 0 : 1, static_cast<char>('a' + random() % 26));
  }
  return word;
}

// The lazy order beside GTRefine, on the best tree that the engine builds within its budget.
void RaceWordOrder(const PointTable& words) {
  const Space space{MetricKind::kLevenshtein, 0, Dtype::kNone};
  const LiveTree usual(space, words);
  const LiveTree linear(space, MergeStrategy::kLinear);
  Ok(linear->Upsert(words, {}));
  const auto radius_of = [](const Snapshot& snapshot, auto new_traversal) {
    Meter meter(snapshot.metric);
    const PointRef start = snapshot.SmallestId();
    const std::array sites{Site{snapshot.PointOf(start), start}};
    return Ok(CollectOrder(meter, *new_traversal(meter, snapshot, sites), {.count = 300}))
        .covering_radius;
  };
  std::array<double, 2> radii{};
  const std::vector<double> seconds =
      Race({[&] {
              tbb::task_arena(1).execute(
                  [&] { radii[0] = radius_of(usual.snapshot(), NewLazyTraversal); });
            },
            [&] { radii[1] = radius_of(linear.snapshot(), NewRefiningTraversal); }},
           1);
  Require(radii[0] == radii[1], "both orders reach one radius");
  ReportSpeedup({"scan", "k-center, k = 300", "GTRefine", AtLeast(1), "words"}, seconds[0],
                seconds[1]);
}

void RaceWords() {
  constexpr size_t kQueries = 500;
  const std::vector<std::string> words = Words();
  std::mt19937_64 random(1);
  std::vector<std::string> typos;
  while (typos.size() < kQueries) {
    const std::string& word = words[random() % words.size()];
    if (word.size() > 2 && std::ranges::all_of(word, isascii)) typos.push_back(Typo(word, random));
  }
  const LiveTree tree({MetricKind::kLevenshtein, 0, Dtype::kNone}, TableOfWords(words));
  const Column queries = TableOfWords(typos).points;
  const WordScan peer(words);
  Found ours;
  std::vector<std::pair<size_t, size_t>> theirs(kQueries);
  const std::vector<double> seconds =
      Race({[&] { SearchAll(tree.snapshot(), queries, {.k = 1}, ours, 1); },
            [&] {
              std::ranges::transform(typos, theirs.begin(),
                                     [&](const std::string& typo) { return peer.Nearest(typo); });
            }},
           5);
  for (size_t query = 0; query < kQueries; ++query) {
    Require(theirs[query] == std::pair<size_t, size_t>(ours.ids[query], ours.distances[query]),
            "Farpoint and the scan find the same word");
  }
  ReportSpeedup({"scan", "Nearest word to a typo", "a bit-parallel scan", AtLeast(3), "words"},
                seconds[0] / kQueries, seconds[1] / kQueries);
}

}  // namespace

void ScanSuite(const Datasets& datasets) {
  const auto shuffled = [](const Cloud& cloud) { return cloud.Gather(Shuffled(cloud.size())); };
  Cloud digits = shuffled(datasets.Mnist());
  digits.name = "MNIST";
  RaceNeighbors(digits, 1000, 1);
  RaceNeighbors(datasets.Fashion(), 10'000, 5);
  RaceNeighbors(shuffled(datasets.Glove()), 1000, 2);
  RaceWords();
  RaceWordOrder(TableOfWords(Words()));
}

}  // namespace farpoint::bench
