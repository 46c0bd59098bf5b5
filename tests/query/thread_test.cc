// What the core shares between threads. It links no RocksDB, so ThreadSanitizer sees all of it.
#include <tbb/global_control.h>
#include <tbb/task_arena.h>

#include <array>
#include <thread>

#include "server/builder/segment_builder.h"
#include "server/query/apply_filter.h"
#include "server/scan/matcher.h"
#include "tests/support/claims.h"
#include "tests/support/expect.h"
#include "tests/support/scene.h"

namespace farpoint::test {
namespace {

TEST(ThreadTest, MergingGivesOneTreeOnAnyNumberOfThreads) {
#ifdef __has_feature
#if __has_feature(thread_sanitizer)
  GTEST_SKIP() << "oneTBB is not instrumented, so the order of its tasks cannot be seen";
#endif
#endif
  const Metric metric({MetricKind::kEuclidean, 2, Dtype::kF64});
  Random random(3);
  const PointTable table = RandomTable(metric, Shape::kClusters, 1500, random);
  const auto build = [&](int threads) {
    Meter meter(metric);
    GreedyTree tree = tbb::task_arena(threads).execute(
        [&] { return Ok(BuildByMerging(meter, table.points, table.ids)); });
    EXPECT_THAT(BrokenClaims(metric, table, tree, Constants::ForMerge()), testing::IsEmpty());
    return std::tuple(tree.rows, tree.ends, tree.radii, meter.evaluations());
  };
  EXPECT_EQ(build(1), build(2));
}

TEST(ThreadTest, ReadersThatRaceToADeferredTreeGetTheSameOne) {
  const Metric metric({MetricKind::kEuclidean, 2, Dtype::kF64});
  Random random(1);
  for (const Shape shape : kShapes) {
    Meter meter(metric);
    const PointTable table = RandomTable(metric, shape, 500, random);
    const std::vector<Row> expected = Ok(BuildSegment(meter, table, {}))->tree().rows;
    const auto segment = Ok(BuildSegment(meter, table, {.is_short_lived = true}));
    ASSERT_TRUE(segment->is_tree_deferred());
    std::array<std::jthread, 4> readers;
    for (std::jthread& reader : readers)
      reader = std::jthread([&] { EXPECT_EQ(segment->tree().rows, expected); });
  }
}

void ReadAndJoin(const Scene& scene, OrderCache& cache, size_t seed) {
  const Snapshot& snapshot = scene.snapshot;
  Meter meter(snapshot.metric);
  const std::vector<PointRef> points = snapshot.AllPoints();
  for (size_t k = 1 + seed; k < 40; k += 3) {
    const PointRef point = points[k * 7 % points.size()];
    EXPECT_EQ(snapshot.Find(snapshot.IdOf(point)), point);
    std::vector<Neighbor> found;
    Search(meter,
           *ApplyFilter(snapshot, {{TagIn{"absent", {std::to_string(k)}}, /*negated=*/true}}),
           snapshot.PointOf(point), {.k = k}, found);
    EXPECT_EQ(scene.HitsOf(found),
              ScanNearest(snapshot.metric, scene.points, snapshot.PointOf(point), k));
    EXPECT_EQ(scene.StepsOf(Ok(Answer(meter, snapshot, cache, {.limit = {.count = k}}))),
              ScanOrder(snapshot.metric, scene.points, k));
  }
  EXPECT_EQ(Ok(JoinSegments(meter, snapshot, Refinement::kNone, {}))->size(), points.size());
}

TEST(ThreadTest, ReadersAndMergesShareSegmentsAndCaches) {
  // No workers, since ThreadSanitizer cannot see how oneTBB hands over to them.
  const tbb::global_control alone(tbb::global_control::max_allowed_parallelism, 1);
  for (const Space& space : AllSpaces()) {
    Random random(space.dimension);
    const Scene scene = RandomScene(space, Shape::kUniform, 100, random);
    OrderCache cache;
    std::array<std::jthread, 3> threads;
    for (size_t seed = 0; seed < threads.size(); ++seed)
      threads[seed] = std::jthread([&, seed] { ReadAndJoin(scene, cache, seed); });
  }
}

// What the lazy order gives to oneTBB's workers, on plain threads.
TEST(ThreadTest, AMatcherTakesCandidatesFromSeveralThreads) {
  Random random(1);
  const Scene scene =
      RandomScene({MetricKind::kEuclidean, 20, Dtype::kF32}, Shape::kUniform, 300, random);
  const Snapshot& snapshot = scene.snapshot;
  Standings all{snapshot.AllPoints(), std::vector(snapshot.size(), kInfinity),
                std::vector<Standings::Standing>(snapshot.size())};
  const Column outside = RandomTable(snapshot.metric, Shape::kUniform, 70, random).points;
  std::vector<Site> sites(outside.size());
  for (Row row = 0; row < outside.size(); ++row) sites[row].point = outside[row];
  Meter meter(snapshot.metric);
  const std::unique_ptr<Matcher> matcher = NewCodeMatcher(meter, snapshot, sites, all);
  for (const Site& site : sites) matcher->AddSite(site.point);

  const auto match_every_other = [&](uint32_t first) {
    Meter own = meter.Fork();
    for (uint32_t candidate = first; candidate < all.points.size(); candidate += 2) {
      matcher->Screen(own, {&candidate, 1}, 0);
      matcher->Check(own, {&candidate, 1}, 0);
    }
  };
  std::jthread other(match_every_other, 1);
  match_every_other(0);
  other.join();
  for (size_t candidate = 0; candidate < all.points.size(); ++candidate) {
    double nearest = kInfinity;
    for (const Site& site : sites)
      nearest =
          std::min(nearest, meter.Distance(snapshot.PointOf(all.points[candidate]), site.point));
    EXPECT_EQ(all.bounds[candidate], nearest);
  }
}

}  // namespace
}  // namespace farpoint::test
