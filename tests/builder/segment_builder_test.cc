#include "server/builder/segment_builder.h"

#include "tests/support/expect.h"
#include "tests/support/shapes.h"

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
      EXPECT_EQ(SegmentBytes(metric, segment->table()), segment->MemoryBytes());
    }
  }
}

}  // namespace
}  // namespace farpoint::test
