#include "server/builder/segment_builder.h"
#include "server/column/borrowed.h"
#include "server/packed/packing_order.h"
#include "server/packed/traversal.h"
#include "server/query/order.h"
#include "tests/support/expect.h"
#include "tests/support/shapes.h"

namespace farpoint::test {
namespace {

// Each point's insertion distance and predecessor, by row.
std::vector<std::pair<double, Row>> Traverse(Traversal& traversal, Row root, Row size) {
  std::vector<std::pair<double, Row>> found(size, {-1, 0});
  for (std::vector<Row> sites{root}; const Ranked* next = traversal.Peek(); traversal.Advance()) {
    found[next->point.row] = {next->insertion_distance, sites[next->predecessor]};
    sites.push_back(next->point.row);
  }
  return found;
}

TEST(LocalTraversalTest, TakingPointsOutOfTurnChangesNothing) {
  Random random(1);
  for (const Space& space : {Space{MetricKind::kEuclidean, 3, Dtype::kF32},
                             Space{MetricKind::kManhattan, 2, Dtype::kF64},
                             Space{MetricKind::kChebyshev, 5, Dtype::kF32},
                             Space{MetricKind::kHaversine, 2, Dtype::kF64}}) {
    for (const Shape shape : kShapes) {
      SCOPED_TRACE(testing::Message() << Describe(space) << ", shape " << static_cast<int>(shape));
      const Metric metric(space);
      Meter meter(metric);
      const PointTable table =
          RandomTable(metric, shape, shape == Shape::kSpread ? 9000 : 30'000, random);
      const Snapshot snapshot{
          metric, {{NewSegment(metric, table.Gather(PackingOrder(meter, table.points)))}}};
      const PointRef root = snapshot.SmallestId();
      const std::array sites{Site{snapshot.PointOf(root), root}};
      const PackedLayout exact(
          metric, snapshot.parts[0].segment->points(),
          metric.embeds_in_floats() ? LayoutPrecision::kFloat : LayoutPrecision::kDouble);
      ASSERT_TRUE(
          Traverse(*NewLocalTraversal(meter, snapshot, {{Borrowed(exact)}}, sites), root.row,
                   table.size()) ==
          Traverse(*NewPackedTraversal(meter, snapshot, LayoutsOf(metric, snapshot.parts), sites),
                   root.row, table.size()));
    }
  }
}

TEST(LocalTraversalTest, ALargeTreeWithTiesAndCopiesStoresTheExactOrder) {
  const Metric metric({MetricKind::kEuclidean, 2, Dtype::kF32});
  Meter meter(metric);
  Random random(1);
  PointTable table{metric.NewColumn(), NewIdColumn(IdType::kUint)};
  while (table.size() < 510'000) {
    AppendUintId(table.size(), table.ids);
    table.points.Append(BytesOf<float>(std::array{static_cast<float>(Below(random, 700)),
                                                  static_cast<float>(Below(random, 700))}));
  }
  const Snapshot snapshot{metric, {{Ok(BuildSegment(meter, table, {}))}}};
  const PointRef root = snapshot.SmallestId();
  const std::array sites{Site{snapshot.PointOf(root), root}};
  EXPECT_EQ(snapshot.parts[0].segment->tree().guarantee.exact_prefix, table.size());
  EXPECT_TRUE(std::ranges::equal(
      Ok(ExactOrder(meter, snapshot, sites, {})).points,
      Ok(CollectOrder(
             meter, *NewPackedTraversal(meter, snapshot, LayoutsOf(metric, snapshot.parts), sites),
             {}))
          .points,
      [](const Ranked& a, const Ranked& b) {
        return a.point == b.point && a.predecessor == b.predecessor &&
               a.insertion_distance == b.insertion_distance;
      }));
}

}  // namespace
}  // namespace farpoint::test
