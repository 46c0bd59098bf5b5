// Small inputs of the kinds that break samplers, kd-trees and vector databases.
#include <cmath>

#include "absl/strings/str_join.h"
#include "tests/support/api_fixture.h"

namespace farpoint::test {
namespace {

using testing::DoubleNear;
using testing::ElementsAre;
using testing::IsEmpty;

std::string Names(const v1::Ids& ids) { return absl::StrJoin(ids.strings(), " "); }

class CasesTest : public ApiFixture {
 protected:
  // The tree "T", with the ids 0, 1, 2, ...
  void Load(const std::string& config, const std::vector<double>& coordinates, uint32_t dimension) {
    Create("T", config + fmt::format(" dimension: {}", dimension));
    v1::UpsertPointsRequest request = Text{"tree: 'T'"};
    *request.mutable_points() = MakePoints(coordinates, dimension);
    Ok(api().UpsertPoints(request));
  }

  std::vector<double> Distances(const std::string& query, int k = 1) {
    const auto reply = Ok(api().Nearest(
        Text{fmt::format("tree: 'T' k: {} queries {{ coordinates: [{}] }}", k, query)}));
    return {reply.neighbors().distances().begin(), reply.neighbors().distances().end()};
  }

  std::string PrefixOfL(const std::string& more = "") {
    return Names(Ok(api().Prefix(Text{"tree: 'L' k: 4 " + more})).order().ids());
  }
};

TEST_F(CasesTest, CoincidentPointsKeepTheirOwnIds) {
  Load("metric: METRIC_EUCLIDEAN", {0, 0, 5}, 1);
  const v1::Order order = Ok(api().Prefix(Text{"tree: 'T' k: 3"})).order();
  EXPECT_THAT(order.ids().uints(), ElementsAre(0, 2, 1));
  EXPECT_THAT(order.insertion_distances(), ElementsAre(kInfinity, 5, 0));
}

TEST_F(CasesTest, KAboveNGivesNResults) {
  CreateL();
  for (const char* k : {"9", "4294967295"}) {
    EXPECT_EQ(Names(Ok(api().Nearest(
                           Text{fmt::format("tree: 'L' k: {} queries {{ coordinates: 0 }}", k)}))
                        .neighbors()
                        .ids()),
              "a b c d");
    const auto reply = Ok(api().KCenter(Text{fmt::format("tree: 'L' k: {}", k)}));
    EXPECT_EQ(Names(reply.centers().ids()), "a d c b");
    EXPECT_EQ(reply.radius(), 0);
  }
}

TEST_F(CasesTest, AnEmptyTreeGivesEmptyResults) {
  Create("T", kCubeConfig);
  EXPECT_THAT(Distances("1, 2, 3"), IsEmpty());
  EXPECT_THAT(StepsOf(Ok(api().KCenter(Text{"tree: 'T' k: 3"})).centers()), IsEmpty());
  EXPECT_THAT(StepsOf(Ok(api().Net(Text{"tree: 'T' options { approximate: true }"})).order()),
              IsEmpty());
  EXPECT_TRUE(Fails(api().Prefix(Text{"tree: 'T'"}), kInvalidField, "k is 0"));
}

TEST_F(CasesTest, TheStartIsInTheSample) {
  CreateL();
  const auto reply = Ok(api().KCenter(Text{"tree: 'L' k: 2"}));
  EXPECT_EQ(Names(reply.centers().ids()), "a d");
  EXPECT_EQ(reply.radius(), 4);
  EXPECT_EQ(PrefixOfL("options { start { string_id: 'c' } }"), "c d a b");
}

TEST_F(CasesTest, InputOrderAndBatchingDoNotMatter) {
  Create("L", "metric: METRIC_EUCLIDEAN dimension: 1 id_type: ID_TYPE_STRING");
  Ok(api().UpsertPoints(
      Text{"tree: 'L' ids { strings: ['d', 'b'] } points { coordinates: [10, 1] }"}));
  Ok(api().UpsertPoints(
      Text{"tree: 'L' ids { strings: ['c', 'a', 'c'] } points { coordinates: [9, 0, 4] }"}));
  EXPECT_EQ(PrefixOfL(), "a d c b");
}

TEST_F(CasesTest, ANetIsTheShortestPrefixThatCovers) {
  CreateL();
  EXPECT_EQ(Names(Ok(api().Net(Text{"tree: 'L' radius: 4"})).order().ids()), "a d");
  EXPECT_EQ(Names(Ok(api().Net(Text{"tree: 'L' radius: 3.9"})).order().ids()), "a d c");
  EXPECT_EQ(Names(Ok(api().Net(Text{"tree: 'L' radius: inf"})).order().ids()), "a");
}

TEST_F(CasesTest, DeletedPointsDoNotLinger) {
  CreateL();
  Ok(api().DeletePoints(Text{"tree: 'L' ids { strings: 'd' }"}));
  const auto reply = Ok(api().KCenter(Text{"tree: 'L' k: 2"}));
  EXPECT_EQ(Names(reply.centers().ids()), "a c");
  EXPECT_EQ(reply.radius(), 1);
  EXPECT_EQ(Names(Ok(api().GetPoints(Text{"tree: 'L' ids { strings: ['d', 'c', 'a'] }"})).ids()),
            "c a");
}

class BothRoutesTest : public CasesTest, public testing::WithParamInterface<const char*> {
 protected:
  static std::string Config() {
    return fmt::format("metric: METRIC_EUCLIDEAN merge_strategy: MERGE_STRATEGY_{}", GetParam());
  }
};

TEST_P(BothRoutesTest, DuplicatesTakeLinearTime) {
  std::vector<double> points(200'000, 1);
  std::fill_n(points.begin(), 100'000, 2);
  Load(Config(), points, 1);
  Ok(api().DeletePoints(Text{"tree: 'T' ids { uints: 0 }"}));
  const auto reply = Ok(api().KCenter(Text{"tree: 'T' k: 2"}));
  EXPECT_EQ(reply.radius(), 0);
  Ok(api().CompactTree(Text{"tree: 'T'"}));
  EXPECT_LT(reply.distance_evaluations() + Ok(api().catalog().Find("T"))->evaluations(),
            30 * points.size());
  EXPECT_THAT(Distances("1", 2), ElementsAre(0, 0));
}

TEST_P(BothRoutesTest, DepthDoesNotOverflowTheStack) {
  std::vector<double> points;
  points.reserve(500);
  for (int i = 499; i >= 0; --i) points.push_back(std::ldexp(1, -i));
  Load(Config(), points, 1);
  Ok(api().CompactTree(Text{"tree: 'T'"}));
  const Model model = Observe(api());
  EXPECT_EQ(StepsOf(Ok(api().Prefix(Text{"tree: 'T' k: 500"})).order()),
            ScanOrder(Metric(kLine), model.at("T").points));
  EXPECT_THAT(Distances("0", 2), ElementsAre(0x1p-499, 0x1p-498));
}

INSTANTIATE_TEST_SUITE_P(Routes, BothRoutesTest, testing::Values("AUTO", "LINEAR"),
                         [](const auto& info) { return info.param; });

TEST_F(CasesTest, NanRefusesTheWholeBatchAndNamesItsRow) {
  Load("metric: METRIC_EUCLIDEAN", {5}, 1);
  const auto refused = api().UpsertPoints(
      Text{"tree: 'T' points { dimension: 1 coordinates: [0, 1, 2, 3, 4, 5, 6, nan, 8] }"});
  EXPECT_TRUE(Fails(refused, kInvalidPoint, "points, row 7: coordinate 0 is nan"));
  EXPECT_EQ(MetadataOf(refused.status()),
            (ErrorMetadata{{"field", "points"}, {"row", "7"}, {"value", "nan"}}));
  EXPECT_EQ(Describe("T").point_count(), 1);
  EXPECT_TRUE(Fails(api().Nearest(Text{"tree: 'T' k: 1 queries { coordinates: inf }"}),
                    kInvalidPoint, "queries, row 0"));
}

TEST_F(CasesTest, SurveyCoordinatesKeepTheirPrecision) {
  Load("metric: METRIC_EUCLIDEAN", {5000000.0}, 1);
  EXPECT_THAT(Distances("5000000.2"), ElementsAre(DoubleNear(0.2, 1e-9)));
}

TEST_F(CasesTest, TheDateLineAndThePolesAreNoEdges) {
  Load("metric: METRIC_HAVERSINE", {0, 179.5, 90, 0}, 2);
  EXPECT_THAT(Distances("0, -179.5"), ElementsAre(DoubleNear(111'195, 0.5)));
  EXPECT_THAT(Distances("89.9, 40"), ElementsAre(DoubleNear(11'120, 0.5)));
  EXPECT_TRUE(Fails(api().UpsertPoints(Text{"tree: 'T' points { coordinates: [-105, 40] }"}),
                    kInvalidPoint, "latitude then longitude"));
}

TEST_F(CasesTest, AnglesAreNeverNegativeOrNan) {
  Load("metric: METRIC_ANGULAR", std::vector<double>(50, 0.111), 50);
  const double distance = Distances(absl::StrJoin(std::vector<double>(50, 0.1), ","))[0];
  EXPECT_GE(distance, 0);
  EXPECT_LT(distance, 1e-12);
  v1::UpsertPointsRequest zero = Text{"tree: 'T'"};
  *zero.mutable_points() = MakePoints(std::vector<double>(50, 0), 50);
  EXPECT_TRUE(Fails(api().UpsertPoints(zero), kInvalidPoint, "row 0: a zero vector"));
}

TEST_F(CasesTest, RadiiAreNotSquaredAndIncludeAReturnedDistance) {
  Load("metric: METRIC_EUCLIDEAN", {3, 4, 2, 3}, 2);
  const auto within = [&](double radius) {
    return HitsOf(Ok(api().Within(Text{fmt::format(
                         "tree: 'T' radius: {} queries {{ coordinates: [0, 0] }}", radius)}))
                      .neighbors());
  };
  EXPECT_EQ(within(6).back(), (Hit{UintId(0), 5}));
  EXPECT_EQ(within(Distances("0, 0")[0]).size(), 1);
  EXPECT_THAT(within(std::nextafter(Distances("0, 0")[0], 0)), IsEmpty());
}

TEST_F(CasesTest, RewritesGiveBackMemoryAndDisk) {
  Create("T", kCubeConfig);
  const v1::UpsertPointsRequest batch = UniformBatch("T", kCube, 0, 10'000, random_);
  Ok(api().UpsertPoints(batch));
  const size_t memory = api().catalog().memory().stored_bytes();
  for (int round = 0; round < 200; ++round) Ok(api().UpsertPoints(batch));
  EXPECT_EQ(Describe("T").point_count(), 10'000);
  EXPECT_TRUE(Eventually([&] {
    return api().catalog().memory().stored_bytes() == memory && folder_.Bytes() < 3 * memory;
  }));
}

}  // namespace
}  // namespace farpoint::test
