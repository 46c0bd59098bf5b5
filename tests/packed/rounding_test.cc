// Doubles that are scored in floats: the answers stay exact, and stay quick where floats cannot
// serve.
#include <numeric>

#include "server/builder/segment_builder.h"
#include "server/packed/index.h"
#include "tests/support/expect.h"
#include "tests/support/scene.h"

namespace farpoint::test {
namespace {

constexpr size_t kPoints = 6000;

// Points in squares of one width around some corners, with an equal share in each.
struct Site2d {
  const char* name;
  std::vector<double> corners;
  double width;
  LayoutPrecision precision;
};

void PrintTo(const Site2d& site, std::ostream* out) { *out << site.name; }

class RoundingTest : public testing::TestWithParam<std::tuple<MetricKind, Site2d>> {
 protected:
  RoundingTest() {
    // Three segments, of which one is small and all overlap.
    for (const size_t count : {kPoints * 2 / 3, kPoints / 3 - 20, size_t{20}}) {
      const PointTable table = Draw(count);
      AddAll(table, scene_.points);
      scene_.snapshot.parts.push_back({Ok(BuildSegment(meter_, table, {}))});
    }
  }

  PointTable Draw(size_t count) {
    const Site2d& site = std::get<1>(GetParam());
    std::uniform_real_distribution<double> unit;
    PointTable table{metric_.NewColumn(), FreshIds(scene_.points.size(), count)};
    while (table.size() < count) {
      const double corner = site.corners[Below(random_, site.corners.size())];
      Ok(metric_.AppendCoordinates(
          std::array{corner + site.width * unit(random_), corner + site.width * unit(random_)},
          table.points));
    }
    return table;
  }

  // Returns how many distances the search took.
  uint64_t ExpectExactSearch(Point query) {
    Meter meter(metric_);
    std::vector<Neighbor> found;
    Search(meter, scene_.snapshot, query, {.k = 5}, found);
    const std::vector<Hit> expected = ScanNearest(metric_, scene_.points, query, 5);
    EXPECT_EQ(scene_.HitsOf(found), expected);
    const double radius = expected.back().distance;
    Search(meter_, scene_.snapshot, query, {.max_distance = radius}, found);
    EXPECT_EQ(scene_.HitsOf(found), ScanNearest(metric_, scene_.points, query, kAll, radius));
    EXPECT_EQ(CountWithin(meter_, scene_.snapshot, query, radius), found.size());
    return meter.evaluations();
  }

  const Metric metric_{{std::get<0>(GetParam()), 2, Dtype::kF64}};
  Meter meter_{metric_};
  Random random_{1};
  Scene scene_{{metric_, {}}, {}};
};

TEST_P(RoundingTest, AnswersAreExactAndTakeFewDistances) {
  EXPECT_EQ(LayoutsOf(metric_, scene_.snapshot.parts).precision(),
            std::get<1>(GetParam()).precision);
  const Column queries = Draw(30).points;
  uint64_t evaluations = 0;
  for (Row row = 0; row < queries.size(); ++row) evaluations += ExpectExactSearch(queries[row]);
  EXPECT_LT(evaluations / queries.size(), kPoints / 8);
  OrderCache cache;
  EXPECT_EQ(scene_.StepsOf(Ok(Answer(meter_, scene_.snapshot, cache, {.limit = {.count = 200}}))),
            ScanOrder(metric_, scene_.points, 200));
}

INSTANTIATE_TEST_SUITE_P(
    Sites, RoundingTest,
    testing::Combine(
        testing::Values(MetricKind::kEuclidean, MetricKind::kManhattan, MetricKind::kChebyshev),
        testing::Values(Site2d{"survey", {5e6}, 0.2, LayoutPrecision::kRounded},
                        Site2d{"near_the_margin", {0, 1}, 1e-4, LayoutPrecision::kRounded},
                        Site2d{"two_far_sites", {0, 1e9}, 1, LayoutPrecision::kDouble},
                        Site2d{"huge", {0}, 1e140, LayoutPrecision::kDouble},
                        Site2d{"tiny", {0}, 1e-100, LayoutPrecision::kDouble})),
    [](const auto& info) {
      return std::string(NameOf(std::get<0>(info.param))) + "_" + std::get<1>(info.param).name;
    });

TEST(RemoteQueryTest, AQueryFarFromThePointsIsScoredInDoubles) {
  const Metric metric(kLine);
  Meter meter(metric);
  std::vector<double> positions(kPoints);
  std::iota(positions.begin(), positions.end(), 5e12);
  const Snapshot snapshot{metric, {{Ok(BuildSegment(meter, LineTable(positions), {}))}}};
  Meter counted(metric);
  std::vector<Neighbor> found;
  Search(counted, snapshot, LineTable({0}).points[0], {.k = 1}, found);
  EXPECT_EQ(found.at(0).distance, 5e12);
  EXPECT_LT(counted.evaluations(), kPoints / 8);
}

// From an offset that overflows a float, an empty box would score NaN.
TEST(RemoteSegmentTest, ASegmentBeyondTheRangeOfFloatsIsSearchedWhole) {
  const Metric metric(kLine);
  Meter meter(metric);
  std::vector<Row> rows(1008);
  std::iota(rows.begin(), rows.end(), 0);
  for (const double remote : {1e40, -1e40}) {
    std::vector<double> positions(rows.size(), remote);
    std::iota(positions.begin(), positions.begin() + 1000, 0);
    const PointTable table = LineTable(positions);
    Part near{Ok(BuildForSearch(meter, table.Gather(std::span(rows).first(1000))))};
    near.Exclude(std::span(rows).first(995));
    const Snapshot snapshot{
        metric, {near, {Ok(BuildForSearch(meter, table.Gather(std::span(rows).subspan(1000))))}}};
    for (const size_t k : {10, 20}) {
      std::vector<Neighbor> found;
      Search(meter, snapshot, table.points[0], {.k = k}, found);
      ASSERT_EQ(found.size(), std::min(k, snapshot.size())) << remote;
      for (size_t rank = 5; rank < found.size(); ++rank) {
        EXPECT_EQ(found[rank].distance, 1e40);
        EXPECT_EQ(UintOf(snapshot.IdOf(found[rank].point)), 995 + rank);
      }
    }
  }
}

}  // namespace
}  // namespace farpoint::test
