// Cached orders under writes and merges: they stay exact, and spare the pass over all points.
#include "server/query/greedy_query.h"
#include "tests/support/api_fixture.h"

namespace farpoint::test {
namespace {

class OrderCacheTest : public ApiFixture, public testing::WithParamInterface<Space> {
 protected:
  OrderCacheTest() { catalog_options_.merge_threads = 0; }

  void MergeAll() {
    while (Ok(Ok(api().catalog().Find("T"))->MergeOnce(nullptr))) continue;
  }

  Writer writer_{GetParam(), IdType::kUint, "", 1};
  Model model_;
};

TEST_P(OrderCacheTest, OrdersStayExactUnderSmallWrites) {
  Perform(writer_.Create("T"), api(), model_);
  Perform(writer_.Upsert("T", 200), api(), model_);
  const std::array<v1::Filter, 2> filters{
      v1::Filter(), Text{"conditions { key: 'kind' values: 'a' negate: true }"}};
  for (int step = 0; step < Rounds(120) && !HasFailure(); ++step) {
    SCOPED_TRACE(step);
    const size_t roll = Below(random_, 20);
    Perform(roll == 0  ? writer_.Compact("T")
            : roll < 7 ? writer_.Delete("T", 2)
                       : writer_.Upsert("T", 1 + roll % 3),
            api(), model_);
    MergeAll();
    v1::KCenterRequest request = Text{"tree: 'T'"};
    request.set_k(std::array{1, 5, 30, 1000}[Below(random_, 4)]);
    *request.mutable_filter() = filters[Below(random_, 2)];
    const PointMap points = model_.at("T").Matching(request.filter());
    const v1::KCenterResponse reply = Ok(api().KCenter(request));
    const std::vector<Step> expected = ScanOrder(Metric(GetParam()), points, request.k());
    EXPECT_EQ(StepsOf(reply.centers()), expected);
    EXPECT_EQ(reply.radius(), ScanCoveringRadius(Metric(GetParam()), points, expected));
  }
}

// An order that lies within a segment's head shares the head's ids.
TEST_P(OrderCacheTest, OrdersAroundTheEndOfTheHeadAreExactAndOutliveMerges) {
  Perform(writer_.Create("T"), api(), model_);
  Perform(writer_.Upsert("T", 1000), api(), model_);
  const auto expect_exact = [&](size_t k) {
    EXPECT_EQ(StepsOf(Ok(api().Prefix(Text{fmt::format("tree: 'T' k: {}", k)})).order()),
              ScanOrder(Metric(GetParam()), model_.at("T").Matching({}), k));
  };
  for (size_t k = 1; k <= 1000 / OrderHead::kRowsPerStep + 2; ++k) {
    SCOPED_TRACE(k);
    Perform(writer_.Compact("T"), api(), model_);
    expect_exact(k);
    Perform(writer_.Upsert("T", 1), api(), model_);
    Perform(writer_.Compact("T"), api(), model_);
    expect_exact(k);
  }
}

INSTANTIATE_TEST_SUITE_P(SomeSpaces, OrderCacheTest,
                         testing::Values(Space{MetricKind::kEuclidean, 2, Dtype::kF64},
                                         Space{MetricKind::kHaversine, 2, Dtype::kF64},
                                         Space{MetricKind::kChebyshev, 3, Dtype::kF32},
                                         Space{MetricKind::kAngular, 24, Dtype::kF32},
                                         Space{MetricKind::kHamming, 13, Dtype::kNone},
                                         Space{MetricKind::kLevenshtein, 0, Dtype::kNone}),
                         [](const auto& info) { return TestName(info.param); });

class OrderCostTest : public ApiFixture {};

TEST_F(OrderCostTest, AMoveOrAMergeCostsNoPass) {
  constexpr size_t kCount = 50'000;
  catalog_options_.merge_threads = 0;
  Create("T", kCubeConfig);
  Ok(api().UpsertPoints(UniformBatch("T", kCube, 0, kCount, random_)));
  for (const char* filter : {"", "filter { conditions { key: 'k' values: 'v' negate: true } }"}) {
    const Text query{fmt::format("tree: 'T' k: 50 {}", filter)};
    Ok(api().KCenter(query));
    int passes = 0;
    for (int move = 0; move < 100; ++move) {
      Ok(api().UpsertPoints(UniformBatch("T", kCube, Below(random_, kCount), 1, random_)));
      if (move == 50) {
        Ok(api().CompactTree(Text{"tree: 'T'"}));
        Ok(api().UpsertPoints(UniformBatch("T", kCube, Below(random_, kCount), 1, random_)));
      }
      passes += Ok(api().KCenter(query)).distance_evaluations() > 200 ? 1 : 0;
    }
    EXPECT_LE(passes, 2) << filter;  // About one move in 500 changes the order.
  }
}

TEST_F(OrderCostTest, AReaderOfAnOlderVersionGetsItsOwnOrder) {
  CreateL();
  const std::shared_ptr<Tree> tree = Ok(api().catalog().Find("L"));
  const std::shared_ptr<const Version> old = tree->Current();
  Ok(api().DeletePoints(Text{"tree: 'L' ids { strings: 'd' }"}));
  EXPECT_EQ(Ok(api().KCenter(Text{"tree: 'L' k: 2"})).radius(), 1);
  Meter meter(tree->metric());
  EXPECT_EQ(Ok(Answer(meter, old->snapshot, *tree->OrdersFor({}), {.limit = {.count = 2}}))
                .covering_radius,
            4);
}

}  // namespace
}  // namespace farpoint::test
