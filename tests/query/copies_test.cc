// Points that are stored many times, or that tie for another reason.
#include <cmath>

#include "server/builder/segment_builder.h"
#include "server/query/apply_filter.h"
#include "server/query/farthest.h"
#include "tests/support/expect.h"
#include "tests/support/scene.h"

namespace farpoint::test {
namespace {

std::string IdOf(uint64_t number) { return std::string(FreshIds(number, 1)[0]); }

// Each of `places` points comes `times` times, beside `singles` others, under shuffled ids.
Scene SceneWithCopies(const Space& space, size_t places, size_t times, size_t singles,
                      Random& random) {
  Scene scene{{Metric(space), {}}, {}};
  const Metric& metric = scene.snapshot.metric;
  PointTable table = RandomTable(metric, Shape::kUniform, places * times + singles, random);
  std::vector<Row> rows(table.size());
  for (Row row = 0; row < rows.size(); ++row) rows[row] = row < places * times ? row % places : row;
  table.points = table.points.Gather(rows);
  Meter meter(metric);
  scene.snapshot.parts = {{Ok(BuildSegment(meter, table, {}))}};
  for (Row row = 0; row < table.size(); ++row)
    scene.points[std::string(table.ids[row])] = table.points[row];
  return scene;
}

class CopiesTest : public testing::TestWithParam<Space> {
 protected:
  std::string NewQuery() {
    return std::string(RandomTable(Metric(GetParam()), Shape::kUniform, 1, random_).points[0]);
  }

  void ExpectExact(const Scene& scene, Point query) {
    Meter meter(scene.snapshot.metric);
    std::vector<Hit> all = ScanNearest(meter.metric(), scene.points, query, kAll);
    const auto first = [&](size_t k) {
      return std::vector(all.begin(), all.begin() + std::min(k, all.size()));
    };
    std::vector<Neighbor> found;
    for (const size_t k : {1, 10, 150}) {
      Search(meter, scene.snapshot, query, {.k = k}, found);
      ASSERT_EQ(scene.HitsOf(found), first(k));
    }
    const double radius = all[all.size() / 3].distance;
    Search(meter, scene.snapshot, query, {.max_distance = radius}, found);
    ASSERT_EQ(scene.HitsOf(found), ScanNearest(meter.metric(), scene.points, query, kAll, radius));
    ASSERT_EQ(CountWithin(meter, scene.snapshot, query, radius), found.size());
    std::ranges::stable_sort(all, std::greater(), &Hit::distance);
    for (const size_t k : {1, 150})
      ASSERT_EQ(scene.HitsOf(FindFarthest(meter, scene.snapshot, query, k)), first(k));
  }

  Random random_{1};
};

TEST_P(CopiesTest, AnswersAreExactAlsoWhenMostCopiesAreGone) {
  for (const size_t places : {2, 14}) {
    Scene scene = SceneWithCopies(GetParam(), places, 80, 100, random_);
    ASSERT_NE(scene.snapshot.parts[0].segment->copies(), nullptr);
    for (const size_t percent_gone : {0, 40, 97}) {
      IdIn gone;
      for (const auto& [id, point] : scene.points) {
        if (Below(random_, 100) < percent_gone) gone.ids.push_back(id);
      }
      Scene left{*ApplyFilter(scene.snapshot, {{gone, /*negated=*/true}}), scene.points};
      for (const std::string& id : gone.ids) left.points.erase(id);
      ExpectExact(left, NewQuery());
      ExpectExact(left, scene.points.begin()->second);
    }
  }
}

TEST_P(CopiesTest, EachVersionSkipsJustItsOwnDeletedCopies) {
  std::vector<Scene> versions{SceneWithCopies(GetParam(), 1, 200, 0, random_)};
  while (versions.back().points.size() > 50) {
    Scene next = versions.back();
    for (int count = 0; count < 50; ++count) {
      const Row row = next.snapshot.Find(next.points.begin()->first).value_or(PointRef()).row;
      next.snapshot.parts[0].Exclude({&row, 1});
      next.points.erase(next.points.begin());
    }
    versions.push_back(std::move(next));
  }
  for (const size_t version : {2, 1, 3, 2, 0, 1}) ExpectExact(versions[version], NewQuery());
}

TEST_P(CopiesTest, ASearchMeasuresFewOfThem) {
  const Scene scene = SceneWithCopies(GetParam(), 1, 5000, 0, random_);
  Meter meter(scene.snapshot.metric);
  std::vector<Neighbor> found;
  Search(meter, scene.snapshot, NewQuery(), {.k = 3}, found);
  EXPECT_EQ(scene.HitsOf(FindFarthest(meter, scene.snapshot, NewQuery(), 3)).back().id, IdOf(2));
  EXPECT_EQ(scene.HitsOf(found).back().id, IdOf(2));
  EXPECT_LT(meter.evaluations(), 100);
}

INSTANTIATE_TEST_SUITE_P(AllSpaces, CopiesTest, testing::ValuesIn(AllSpaces()),
                         [](const auto& info) { return TestName(info.param); });

TEST(TiesTest, DistinctPointsThatTieTakeLittleMemory) {
  const Metric metric({MetricKind::kChebyshev, 2, Dtype::kF64});
  PointTable table{metric.NewColumn(), FreshIds(0, 50'000)};
  for (int row = 0; row < 50'000; ++row)
    Ok(metric.AppendCoordinates(std::array{1.0, std::sin(row + 1.0)}, table.points));
  Meter meter(metric);
  const Scene scene{{metric, {{Ok(BuildSegment(meter, table, {}))}}}, {}};
  std::vector<Neighbor> found;
  Search(meter, scene.snapshot, BytesOf<double>(std::array{0.0, 0.0}), {.k = 2}, found);
  EXPECT_THAT(scene.HitsOf(found), testing::ElementsAre(Hit{IdOf(0), 1}, Hit{IdOf(1), 1}));
  EXPECT_LT(found.capacity(), 10'000);
}

}  // namespace
}  // namespace farpoint::test
