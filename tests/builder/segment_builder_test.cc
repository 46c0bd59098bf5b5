#include "server/builder/segment_builder.h"

#include <numeric>

#include "server/greedy/audit.h"
#include "tests/support/brute_force.h"
#include "tests/support/claims.h"
#include "tests/support/embeddings.h"
#include "tests/support/expect.h"

namespace farpoint::test {
namespace {

void ExpectExactOrder(const Metric& metric, const Segment& segment) {
  Meter meter(metric);
  Ok(Audit(meter, segment.tree(), segment.points(), segment.ids()));
  PointMap points;
  AddAll(segment.table(), points);
  const std::vector<Step> expected = ScanOrder(metric, points);
  const std::vector<Insertion> order = HeapOrderOf(segment.tree(), segment.ids());
  ASSERT_EQ(order.size(), expected.size());
  for (size_t step = 0; step < order.size(); ++step) {
    EXPECT_EQ(segment.ids()[order[step].row], expected[step].id);
    EXPECT_EQ(order[step].distance, expected[step].insertion_distance);
  }
}

// A write is admitted by the first figure, and counted against the budget by the second.
TEST(SegmentBuilderTest, TheMemoryOfASegmentIsKnownBeforeItIsMade) {
  Random random(1);
  for (const Space& space : AllSpaces()) {
    for (const size_t count : {1, 31, 33, 513, 9000}) {
      SCOPED_TRACE(testing::Message() << Describe(space) << ", " << count << " points");
      const Metric metric(space);
      const auto segment = NewSegment(metric, RandomTable(metric, Shape::kUniform, count, random));
      const size_t copies = segment->copies() != nullptr ? segment->copies()->MemoryBytes() : 0;
      EXPECT_EQ(SegmentBytes(metric, segment->table().Size()) + copies, segment->MemoryBytes());
      EXPECT_LE(copies, 13 * count + 4096);
    }
  }
}

TEST(SegmentBuilderTest, TheHeadHoldsTheFirstStepsAndTheirIdsAlsoAfterAnOffset) {
  const Metric metric({MetricKind::kEuclidean, 2, Dtype::kF64});
  Random random(1);
  for (const Shape shape : kShapes) {
    SCOPED_TRACE(static_cast<int>(shape));
    Meter meter(metric);
    const auto segment = Ok(BuildSegment(meter, RandomTable(metric, shape, 2000, random), {}));
    segment->OffsetIds(7);
    PointMap points;
    AddAll(segment->table(), points);
    const std::vector<Step> expected = ScanOrder(metric, points, 2000 / OrderHead::kRowsPerStep);
    const OrderHead& head = segment->order_head();
    ASSERT_EQ(head.steps.size(), expected.size());
    for (Row step = 0; step < expected.size(); ++step) {
      EXPECT_EQ((*head.ids)[step], expected[step].id);
      EXPECT_EQ(segment->ids()[head.steps[step].row], expected[step].id);
      EXPECT_EQ(head.steps[step].distance, expected[step].insertion_distance);
    }
  }
}

TEST(SegmentBuilderTest, ADeferredTreeHoldsTheExactOrder) {
  Random random(1);
  size_t deferred = 0;
  for (const Space& space : AllSpaces()) {
    for (const Shape shape : kShapes) {
      SCOPED_TRACE(testing::Message() << Describe(space) << ", shape " << static_cast<int>(shape));
      const Metric metric(space);
      const PointTable table = RandomTable(metric, shape, 1 + Below(random, 200), random);
      Meter meter(metric);
      const auto segment = Ok(BuildSegment(meter, table, {.is_short_lived = true}));
      ASSERT_EQ(segment->is_tree_deferred(), RouteFor(metric).builds_trees());
      if (!segment->is_tree_deferred()) continue;
      ++deferred;
      EXPECT_EQ(meter.evaluations(), 0);
      ExpectExactOrder(metric, *segment);
      EXPECT_FALSE(segment->is_tree_deferred());
    }
  }
  EXPECT_GT(deferred, 0);
}

// All squares underflow, so the route gives up.
TEST(SegmentBuilderTest, ADeferredTreeFallsBackOnTheEngine) {
  std::vector<double> positions(2000);
  std::iota(positions.begin(), positions.end(), 0);
  for (double& position : positions) position *= 1e-200;
  const Metric metric(kLine);
  Meter meter(metric);
  const BuildOptions options{.construct = {.budget = 30}, .is_short_lived = true};
  const auto segment = Ok(BuildSegment(meter, LineTable(positions), options));
  ASSERT_FALSE(RouteFor(metric).BuildTree(meter, segment, 30 * positions.size()));
  ASSERT_EQ(segment->tree().size(), positions.size());
  Ok(Audit(meter, segment->tree(), segment->points(), segment->ids()));
}

class GivingUpTest : public testing::Test {
 protected:
  static constexpr size_t kCount = 3000;

  // Joins two segments of such points, and returns the distances that this took for each point.
  uint64_t Join(const Embeddings& data, Refinement refinement,
                MergeStrategy strategy = MergeStrategy::kAuto) {
    Random random(1);
    const Scene scene = SceneOf(
        metric_, {data.Table(metric_, kCount, random), data.Table(metric_, kCount, random, kCount)},
        true);
    Meter meter(metric_);
    joined_ = Ok(JoinSegments(meter, scene.snapshot, refinement, {strategy}));
    const uint64_t cost = meter.evaluations() / joined_->size();
    Ok(Audit(meter, joined_->tree(), joined_->points(), joined_->ids()));
    return cost;
  }

  const Metric metric_{{MetricKind::kEuclidean, 40, Dtype::kF32}};
  std::shared_ptr<Segment> joined_;
};

TEST_F(GivingUpTest, HighDimensionGetsAValidTreeAtOnce) {
  for (const Refinement refinement : {Refinement::kNone, Refinement::kExact}) {
    EXPECT_LT(Join({}, refinement), 30);
    EXPECT_TRUE(joined_->tree().IsBallTree());
  }
  Random random(1);
  Meter meter(metric_);
  Ok(BuildSegment(meter, Embeddings().Table(metric_, kCount, random), {}));
  EXPECT_LT(meter.evaluations(), 30 * kCount);
}

TEST_F(GivingUpTest, LowIntrinsicDimensionKeepsTheEngine) {
  Join({.rank = 3, .noise = 0}, Refinement::kExact);
  EXPECT_EQ(joined_->tree().guarantee.exact_prefix, joined_->size());
}

TEST_F(GivingUpTest, LinearAlwaysRunsGtMerge) {
  EXPECT_GT(Join({}, Refinement::kNone, MergeStrategy::kLinear), 37);
}

}  // namespace
}  // namespace farpoint::test
