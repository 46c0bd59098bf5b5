// What the core shares between threads. It links no RocksDB, so ThreadSanitizer sees all of it.
#include <tbb/task_arena.h>

#include <thread>

#include "server/builder/segment_builder.h"
#include "server/query/apply_filter.h"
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

void ReadAndJoin(const Scene& scene, OrderCache& cache, size_t seed) {
  const Snapshot& snapshot = scene.snapshot;
  Meter meter(snapshot.metric);
  const std::vector<PointRef> points = snapshot.AllPoints();
  for (size_t k = 1 + seed; k < 40; k += 3) {
    const PointRef point = points[k * 7 % points.size()];
    EXPECT_EQ(snapshot.Find(snapshot.IdOf(point)), point);
    std::vector<Neighbor> found;
    Search(meter, ApplyFilter(snapshot, {{"absent", {std::to_string(k)}, /*negated=*/true}}),
           snapshot.PointOf(point), {.k = k}, found);
    EXPECT_EQ(scene.HitsOf(found),
              ScanNearest(snapshot.metric, scene.points, snapshot.PointOf(point), k));
    EXPECT_EQ(scene.StepsOf(Ok(Answer(meter, snapshot, cache, {.limit = {.count = k}}))),
              ScanOrder(snapshot.metric, scene.points, k));
  }
  EXPECT_EQ(Ok(JoinSegments(meter, snapshot, Refinement::kNone, {}))->size(), points.size());
}

TEST(ThreadTest, ReadersAndMergesShareSegmentsAndCaches) {
  for (const Space& space : AllSpaces()) {
    Random random(space.dimension);
    const Scene scene = RandomScene(space, Shape::kUniform, 100, random);
    OrderCache cache;
    std::array<std::jthread, 3> threads;
    for (size_t seed = 0; seed < threads.size(); ++seed)
      threads[seed] = std::jthread([&, seed] { ReadAndJoin(scene, cache, seed); });
  }
}

}  // namespace
}  // namespace farpoint::test
