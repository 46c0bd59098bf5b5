// Ranges, regions and ids in filters. history_test.cc checks random ones on small trees.
#include "tests/support/api_fixture.h"

namespace farpoint::test {
namespace {

using testing::ElementsAre;

class FilterTest : public ApiFixture {
 protected:
  absl::StatusOr<v1::ScanPointsResponse> Scan(const std::string& condition) {
    return api().ScanPoints(Text{"tree: 'T' filter { conditions { " + condition + " } }"});
  }
  std::vector<uint64_t> InBox(const std::string& low, const std::string& high) {
    const v1::Ids ids = Ok(Scan(fmt::format("box {{ low: [{}] high: [{}] }}", low, high))).ids();
    return {ids.uints().begin(), ids.uints().end()};
  }
};

TEST_F(FilterTest, BoxesCrossTheDateLineAndReachThePoles) {
  Create("T", "metric: METRIC_HAVERSINE");
  Ok(api().UpsertPoints(Text{R"(tree: 'T' points { dimension: 2 coordinates:
      [0, 179,  0, -179,  0, 180,  0, -180,  0, 181,  0, 0,  90, 0,  -90, 17,  89, 100] })"}));
  EXPECT_THAT(InBox("-1, 179", "1, -179"), ElementsAre(0, 1, 2, 3, 4));
  EXPECT_THAT(InBox("-1, 179", "1, 181"), ElementsAre(0, 1, 2, 3, 4));
  EXPECT_THAT(InBox("-1, -179", "1, 179"), ElementsAre(0, 1, 4, 5));
  EXPECT_THAT(InBox("0, 179.5", "0, 180"), ElementsAre(2, 3));
  EXPECT_THAT(InBox("0, -180", "0, -179.5"), ElementsAre(2, 3));
  EXPECT_THAT(InBox("80, 40", "90, 50"), ElementsAre(6));
  EXPECT_THAT(InBox("-90, -100", "-90, -100"), ElementsAre(7));
  EXPECT_EQ(InBox("-90, -180", "90, 180").size(), 9);
  EXPECT_EQ(InBox("-90, 0", "90, 360").size(), 9);
}

TEST_F(FilterTest, AnF32TreeRoundsABoxAsItDoesPoints) {
  Create("T", "metric: METRIC_EUCLIDEAN dimension: 1 dtype: DTYPE_F32");
  Ok(api().UpsertPoints(Text{"tree: 'T' points { dimension: 1 coordinates: [0.1, 0.7, 3e38] }"}));
  EXPECT_THAT(InBox("0.1", "0.1"), ElementsAre(0));
  EXPECT_THAT(InBox("0.7", "1e300"), ElementsAre(1, 2));
  EXPECT_THAT(InBox("1e300", "inf"), ElementsAre());
}

TEST_F(FilterTest, BadConditionsAreRefusedWithTheirCause) {
  Create("T", "metric: METRIC_HAVERSINE");
  for (const auto& [condition, words] : std::map<std::string, std::string>{
           {"key: 'n' range {}", "no bound"},
           {"key: 'n' range { above: 'noon' }", "ISO 8601"},
           {"key: 'n' range { above: '1' below: '2026-05-04' }", "the other a time"},
           {"range { above: '1' }", "key"},
           {"key: 'n' values: 'a' range { above: '1' }", "two tests"},
           {"key: 'n' ids { uints: 1 }", "two tests"},
           {"ids { strings: 'a' }", "uint ids"},
           {"box { low: [2, 0] high: [1, 1] }", "above its high end"},
           {"box { low: [0, 0] high: [91, 1] }", "latitude"},
           {"box { low: [0, nan] high: [1, 1] }", "NaN"},
           {"ball { radius: 1 }", "0 points"},
           {"ball { center { coordinates: [0, 0] } radius: -1 }", "radius"}})
    EXPECT_TRUE(Fails(Scan(condition), kInvalidField, words)) << condition;
  EXPECT_TRUE(Fails(Scan("box { low: 0 high: 1 }"), kWrongDimension));
}

// So many points that layouts have levels, and that a search tests rows as it goes or gives up.
class LargeFilterTest : public ApiFixture, public testing::WithParamInterface<Space> {};

TEST_P(LargeFilterTest, AnswersMatchTheBruteForce) {
  Writer writer(GetParam(), IdType::kUint, "", 3);
  Model model;
  Perform(writer.Create("T"), api(), model);
  for (const uint64_t count : {5000, 700}) {
    v1::UpsertPointsRequest batch = UniformBatch("T", GetParam(), count - 700, count, random_);
    v1::TagColumn& tag = *batch.add_tags();
    tag.set_key(kTagKeys[0]);
    for (size_t row = 0; row < count; ++row) tag.add_values(RandomTag(random_));
    Ok(api().UpsertPoints(batch));
  }
  Ok(writer.Delete("T", 100).send(api()));
  model = Observe(api());
  for (int round = 0; round < Rounds(25) && !HasFailure(); ++round)
    ExpectQueriesAgree(api(), model, random_);
}

INSTANTIATE_TEST_SUITE_P(SomeSpaces, LargeFilterTest,
                         testing::Values(Space{MetricKind::kHaversine, 2, Dtype::kF64},
                                         Space{MetricKind::kEuclidean, 3, Dtype::kF32},
                                         Space{MetricKind::kManhattan, 2, Dtype::kF64}),
                         [](const auto& info) { return TestName(info.param); });

}  // namespace
}  // namespace farpoint::test
