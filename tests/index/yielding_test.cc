// Which work yields the processor to queries.
#include "server/column/yielding.h"

#include <sched.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <future>
#include <thread>

#include "server/builder/segment_builder.h"
#include "server/packed/index.h"
#include "tests/support/api_fixture.h"

namespace {
thread_local size_t yields_of_thread = 0;
}  // namespace

// Stands in for the C library's, and counts.
extern "C" int sched_yield() noexcept {
  ++yields_of_thread;
  return static_cast<int>(syscall(SYS_sched_yield));
}

namespace farpoint::test {
namespace {

// On a new thread, whose first chance to yield is always taken.
size_t YieldsOf(const std::function<void()>& work) {
  const auto count = [&] {
    work();
    return yields_of_thread;
  };
  return std::async(std::launch::async, count).get();
}

TEST(YieldingTest, APassYieldsBetweenItsStepsOnlyUnderAYielding) {
  constexpr size_t kCount = 10'001;
  size_t steps = 0;
  const auto pass = [&] {
    size_t done = steps = 0;
    InSteps(kCount, [&](size_t first, size_t end) {
      EXPECT_EQ(first, std::exchange(done, end));
      ++steps;
      std::this_thread::sleep_for(std::chrono::microseconds(200));  // Past the end of a slice.
    });
    EXPECT_EQ(done, kCount);
  };
  const size_t yields = YieldsOf([&] {
    {
      const Yielding outer;
      {
        const Yielding inner;
      }
      pass();
    }
    pass();
  });
  EXPECT_GT(steps, 1);
  EXPECT_EQ(yields, steps - 1);
}

TEST(YieldingTest, AStepHasFewerNumbersIfEachStandsForManyRows) {
  std::vector<size_t> ends;
  InSteps<32>(70, [&](size_t /*first*/, size_t end) { ends.push_back(end); });
  EXPECT_EQ(ends, (std::vector<size_t>{32, 64, 70}));
}

TEST(YieldingTest, AForkYieldsOnAnyThreadIfItsMeterDoes) {
  const auto yields_of_fork = [](const Meter& meter) {
    return YieldsOf([&] {
      Meter fork = meter.Fork();
      fork.Poll(1'000'000);
      EXPECT_FALSE(fork.ShouldStop());
    });
  };
  const Metric metric(kCube);
  EXPECT_EQ(yields_of_fork(Meter(metric)), 0);
  const Yielding yielding;
  EXPECT_EQ(yields_of_fork(Meter(metric)), 1);
}

TEST(YieldingTest, ALayoutThatQueriesWaitForIsBuiltWithoutYielding) {
  const Metric metric(kCube);
  Meter meter(metric);
  Random random(1);
  const PointTable table = RandomTable(metric, Shape::kUniform, 5000, random);
  const std::array parts{Part{Ok(BuildSegment(meter, table, {}))}};
  const std::array<double, 3> far_off{1e30, 0, 0};
  const std::array<Point, 1> queries{BytesOf<double>(far_off)};
  ASSERT_EQ(LayoutsOf(metric, parts).precision(), LayoutPrecision::kRounded);
  const auto build = [&] {
    const Yielding yielding;
    EXPECT_EQ(LayoutsOf(metric, parts, queries).precision(), LayoutPrecision::kDouble);
  };
  EXPECT_EQ(YieldsOf(build), 0);
}

class YieldingApiTest : public ApiFixture {};

TEST_F(YieldingApiTest, LargeWritesAndMergesYieldAndQueriesDoNot) {
  catalog_options_.merge_threads = 0;
  Model model;
  Perform(Writer(kCube, IdType::kUint, "", 1).Create("T"), api(), model);
  for (const size_t first : {0, 5000}) {
    const v1::UpsertPointsRequest batch = UniformBatch("T", kCube, first, 5000, random_);
    EXPECT_GT(YieldsOf([&] { Ok(api().UpsertPoints(batch)); }), 0);
  }
  EXPECT_EQ(YieldsOf([&] { Ok(api().KCenter(Text{"tree: 'T' k: 1000"})); }), 0);
  EXPECT_GT(YieldsOf([&] { Ok(api().CompactTree(Text{"tree: 'T'"})); }), 0);
}

}  // namespace
}  // namespace farpoint::test
