#include "server/builder/segment_builder.h"

#include "server/greedy/audit.h"
#include "tests/support/embeddings.h"
#include "tests/support/expect.h"

namespace farpoint::test {
namespace {

// A write is admitted by the first figure, and counted against the budget by the second.
TEST(SegmentBuilderTest, TheMemoryOfASegmentIsKnownBeforeItIsMade) {
  Random random(1);
  for (const Space& space : AllSpaces()) {
    for (const size_t count : {1, 31, 33, 513, 9000}) {
      SCOPED_TRACE(testing::Message() << Describe(space) << ", " << count << " points");
      const Metric metric(space);
      const auto segment = NewSegment(metric, RandomTable(metric, Shape::kUniform, count, random));
      const size_t copies = segment->copies() != nullptr ? segment->copies()->MemoryBytes() : 0;
      EXPECT_EQ(SegmentBytes(metric, segment->table()) + copies, segment->MemoryBytes());
      EXPECT_LE(copies, 13 * count + 4096);
    }
  }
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
