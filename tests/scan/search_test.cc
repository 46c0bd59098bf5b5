#include "server/scan/code_sketch.h"
#include "tests/support/embeddings.h"
#include "tests/support/expect.h"

namespace farpoint::test {
namespace {

// Enough rows that a walk has a budget to spend, and a scan several rounds.
TEST(ScanTest, WalksAndScansAgreeOnLargeSegments) {
  for (const Space& space : {Space{MetricKind::kEuclidean, 17, Dtype::kF32},
                             Space{MetricKind::kHamming, 64, Dtype::kNone},
                             Space{MetricKind::kLevenshtein, 0, Dtype::kNone}}) {
    for (const Shape shape : {Shape::kClusters, Shape::kCircle}) {
      Random random(1);
      const Scene scene = RandomScene(space, shape, 4000, random);
      Meter meter(scene.snapshot.metric);
      for (auto stored = scene.points.begin(); std::distance(stored, scene.points.end()) > 500;
           std::advance(stored, 500)) {
        std::vector<Neighbor> found;
        Search(meter, scene.snapshot, stored->second, {.k = 3}, found);
        EXPECT_EQ(scene.HitsOf(found),
                  ScanNearest(meter.metric(), scene.points, stored->second, 3));
      }
    }
  }
}

// Checks a group of queries, and the first few alone.
void CheckSearches(const Scene& scene, const Column& queries) {
  const Metric& metric = scene.snapshot.metric;
  Meter meter(metric);
  std::vector<Point> group(queries.size());
  std::vector<std::vector<Hit>> expected;
  expected.reserve(queries.size());
  for (Row row = 0; row < queries.size(); ++row)
    expected.push_back(ScanNearest(metric, scene.points, group[row] = queries[row], 60));
  const double radius = expected[0][20].distance;
  std::vector<std::vector<Neighbor>> found(group.size());
  std::vector<uint64_t> counts(group.size());
  for (const size_t size : {size_t{1}, size_t{3}, group.size()}) {
    for (const ptrdiff_t k : {1, 10, 60}) {
      SearchGroup(meter, scene.snapshot, {group.data(), size}, {.k = static_cast<size_t>(k)},
                  found);
      for (size_t i = 0; i < size; ++i)
        ASSERT_EQ(scene.HitsOf(found[i]),
                  std::vector(expected[i].begin(), expected[i].begin() + k));
    }
    SearchGroup(meter, scene.snapshot, {group.data(), size}, {.max_distance = radius}, found);
    CountGroup(meter, scene.snapshot, {group.data(), size}, radius, {counts.data(), size});
    for (size_t i = 0; i < size; ++i) ASSERT_EQ(counts[i], found[i].size());
    ASSERT_EQ(scene.HitsOf(found[size - 1]),
              ScanNearest(metric, scene.points, group[size - 1], kAll, radius));
  }
}

TEST(ScanTest, GroupsAreExactInEveryLayout) {
  using enum MetricKind;
  for (const Space& space :
       {Space{kEuclidean, 13, Dtype::kF64}, Space{kEuclidean, 101, Dtype::kF32},
        Space{kAngular, 67, Dtype::kF32}, Space{kManhattan, 70, Dtype::kF32},
        Space{kChebyshev, 66, Dtype::kF64}, Space{kHamming, 777, Dtype::kNone},
        Space{kJaccard, 166, Dtype::kNone}, Space{kJaccard, 1024, Dtype::kNone}}) {
    SCOPED_TRACE(Describe(space));
    Random random(1);
    const Metric metric(space);
    const Embeddings data{.offset = space.metric == kAngular ? 0 : 5e4, .outlier_every = 30};
    CheckSearches(
        SceneOf(metric, {data.Table(metric, 700, random), data.Table(metric, 100, random, 700)},
                true),
        data.Table(metric, 35, random).points);
  }
}

TEST(ScanTest, AHeadLosesNoNeighbor) {
  for (const MetricKind kind : {MetricKind::kEuclidean, MetricKind::kAngular}) {
    for (const Embeddings& data :
         {Embeddings{.outlier_every = 500}, Embeddings{.rank = 3, .noise = 0},
          Embeddings{.rank = 40, .noise = 1}}) {
      Random random(1);
      const Metric metric({kind, 130, Dtype::kF32});
      const Scene scene = SceneOf(metric, {data.Table(metric, 8200, random)}, true);
      ASSERT_NE(
          Head::Make(static_cast<const CodeSketch*>(scene.snapshot.parts[0].index())->codes()),
          nullptr);
      CheckSearches(scene, data.Table(metric, 4, random).points);
    }
  }
}

TEST(ScanTest, PointsWithoutStructureGetNoHead) {
  Random random(1);
  const Metric metric({MetricKind::kEuclidean, 256, Dtype::kF32});
  const Column points = RandomTable(metric, Shape::kUniform, 2000, random).points;
  EXPECT_EQ(Head::Make(CodeSketch(metric, points).codes()), nullptr);
}

TEST(ScanTest, WalksServePointsOfLowIntrinsicDimension) {
  Random random(1);
  const Metric metric({MetricKind::kEuclidean, 70, Dtype::kF32});
  const Embeddings sheet{.rank = 2, .noise = 0};
  const Scene scene = SceneOf(metric, {sheet.Table(metric, 9000, random)}, true);
  const Column queries = sheet.Table(metric, 4, random).points;
  CheckSearches(scene, queries);
  Meter meter(metric);
  std::vector<Neighbor> found;
  Search(meter, scene.snapshot, queries[0], {.k = 1}, found);
  EXPECT_LT(meter.evaluations(), 300);
}

}  // namespace
}  // namespace farpoint::test
