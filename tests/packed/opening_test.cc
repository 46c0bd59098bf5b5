#include "server/packed/opening.h"

#include <algorithm>
#include <tuple>

#include "server/builder/segment_builder.h"
#include "server/packed/traversal.h"
#include "server/planner/planner.h"
#include "server/query/apply_filter.h"
#include "server/query/order.h"
#include "tests/support/expect.h"
#include "tests/support/scene.h"

namespace farpoint::test {
namespace {

constexpr size_t kPicks = 150;

std::vector<Space> PackedSpaces() {
  std::vector<Space> spaces = AllSpaces();
  std::erase_if(spaces, [](const Space& space) {
    return !space.HasCoordinates() ||
           Metric(space).embedded_dimension() > PackedLayout::kMaxDimension;
  });
  return spaces;
}

auto FirstPicks(Traversal& traversal) {
  std::vector<std::tuple<uint32_t, Row, uint32_t, double>> picks;
  for (const Ranked* next = nullptr; picks.size() < kPicks && (next = traversal.Peek()) != nullptr;
       traversal.Advance())
    picks.emplace_back(next->point.part, next->point.row, next->predecessor,
                       next->insertion_distance);
  return picks;
}

TEST(OpeningTest, ThePicksAreTheSameWheneverItHandsOver) {
  Random random(1);
  for (const Space& space : PackedSpaces()) {
    const Metric metric(space);
    for (const Shape shape : kShapes) {
      SCOPED_TRACE(testing::Message() << Describe(space) << ", shape " << static_cast<int>(shape));
      const Snapshot snapshot = RandomScene(space, shape, 1500, random).snapshot;
      const Column outside = RandomTable(metric, shape, 60, random).points;
      const PointRef root = snapshot.SmallestId();
      std::vector sites{Site{snapshot.PointOf(root), root}};
      const size_t seeds = Below(random, 2) == 0 ? Below(random, 2) : Below(random, outside.size());
      for (Row row = 0; row < seeds; ++row) sites.push_back({outside[row], std::nullopt});

      Meter meter(metric);
      const Layouts layouts = LayoutsOf(metric, snapshot.parts);
      const auto expected = FirstPicks(*NewPackedTraversal(meter, snapshot, layouts, sites));
      for (const size_t budget : {size_t{3}, 100 + Below(random, 5000), size_t{1} << 40})
        ASSERT_EQ(FirstPicks(*NewOpening(meter, snapshot, layouts, sites, budget)), expected)
            << budget;
    }
  }
}

// Rows are stored in the layout's order, so a long run of them fills whole leaves and nodes.
TEST(OpeningTest, BoxesThatAFilterEmptiesChangeNoPick) {
  Random random(1);
  for (const Space& space : PackedSpaces()) {
    const Metric metric(space);
    SCOPED_TRACE(Describe(space));
    Meter meter(metric);
    const Snapshot whole{
        metric, {{Ok(BuildForSearch(meter, RandomTable(metric, Shape::kUniform, 2000, random)))}}};
    IdIn gone;
    PointMap left;
    for (Row row = 0; row < whole.size(); ++row) {
      const std::string id(whole.IdOf({0, row}));
      if (row >= 100 && row < 1700) {
        gone.ids.push_back(id);
      } else {
        left[id] = whole.PointOf({0, row});
      }
    }
    std::ranges::sort(gone.ids);
    const Snapshot snapshot = *ApplyFilter(whole, {{gone, /*negated=*/true}});
    const std::array sites{Site{snapshot.PointOf(snapshot.SmallestId()), snapshot.SmallestId()}};
    const Layouts layouts = LayoutsOf(metric, snapshot.parts);
    const std::vector<Step> expected = ScanOrder(metric, left, 1 + kPicks);
    for (const size_t budget : {size_t{3}, size_t{500}, size_t{1} << 40}) {
      std::vector<Step> steps{expected[0]};
      for (const auto& [part, row, predecessor, distance] :
           FirstPicks(*NewOpening(meter, snapshot, layouts, sites, budget)))
        steps.push_back({std::string(snapshot.IdOf({part, row})), distance, steps[predecessor].id});
      ASSERT_EQ(steps, expected) << budget;
    }
  }
}

TEST(OpeningTest, AFewCentersOfALargeTreeTakeLessThanAPass) {
  const Metric metric({MetricKind::kEuclidean, 3, Dtype::kF64});
  Random random(1);
  Meter builder(metric);
  const Snapshot snapshot{
      metric,
      {{Ok(BuildForSearch(builder, RandomTable(metric, Shape::kUniform, 100'000, random)))}}};
  const std::array sites{Site{snapshot.PointOf({0, 0}), PointRef{0, 0}}};
  Meter meter(metric);
  EXPECT_EQ(
      Ok(CollectOrder(meter, *RouteFor(metric).NewTraversal(meter, snapshot, sites), {.count = 10}))
          .points.size(),
      10);
  EXPECT_LT(meter.evaluations(), snapshot.size() / 2);
}

}  // namespace
}  // namespace farpoint::test
