// Expiry, with the time of day given rather than waited for.
#include "server/api/expirer.h"
#include "tests/support/api_fixture.h"

namespace farpoint::test {
namespace {

using testing::ElementsAre;

class ExpiryTest : public ApiFixture {
 protected:
  static constexpr int64_t kHour = 3'600'000;

  // a lives for one hour, b for two, c for ever, and d for ever by default.
  void SetUp() override {
    CreateL();
    Ok(api().UpdatePoints(
        Text{"tree: 'L' ids { strings: ['a', 'b', 'c'] } ttl_seconds: [3600, 7200, inf]"}));
  }

  static int64_t In(int64_t hours) { return UnixMilliseconds() + hours * kHour; }
  std::vector<std::string> Ids(const std::string& tree = "L") {
    return IdsOf(Ok(api().ScanPoints(Text{"tree: '" + tree + "'"})).ids());
  }
  std::vector<std::string> IdsAfter(int64_t hours, const std::string& tree = "L") {
    Ok(ExpireDue(api().api(), nullptr, In(hours)));
    return Ids(tree);
  }
};

TEST_F(ExpiryTest, PointsGoByAWriteOfTheirOwn) {
  EXPECT_THAT(IdsAfter(0), ElementsAre("a", "b", "c", "d"));
  EXPECT_EQ(Describe("L").version(), 2);
  EXPECT_THAT(IdsAfter(1), ElementsAre("b", "c", "d"));
  EXPECT_THAT(IdsAfter(1), ElementsAre("b", "c", "d"));
  EXPECT_EQ(Describe("L").version(), 3);
  EXPECT_THAT(IdsAfter(1'000'000), ElementsAre("c", "d"));
}

TEST_F(ExpiryTest, ItOutlastsRestartsCompactionsMergesAndOtherUpdates) {
  const auto times = [&] { return Ok(api().ScanPoints(Text{"tree: 'L'"})).expiry_times(); };
  const auto before = times();
  EXPECT_NEAR(before[0], static_cast<double>(In(1)) / 1000, 600);
  EXPECT_EQ(before[3], kInfinity);
  Close();
  Ok(api().UpdatePoints(Text{"tree: 'L' ids { strings: 'a' } points { coordinates: 7 }"}));
  Ok(api().CompactTree(Text{"tree: 'L'"}));
  Create("M", "metric: METRIC_EUCLIDEAN dimension: 1 id_type: ID_TYPE_STRING");
  Ok(api().MergeTrees(Text{"tree: 'M' source_tree: 'L'"}));
  Close();
  EXPECT_THAT(times(), testing::ElementsAreArray(before));
  EXPECT_THAT(IdsAfter(1, "M"), ElementsAre("b", "c", "d"));
}

TEST_F(ExpiryTest, AnUpsertReplacesIt) {
  Ok(api().UpsertPoints(Text{"tree: 'L' ids { strings: 'a' } points { coordinates: 7 }"}));
  Ok(api().UpsertPoints(
      Text{"tree: 'L' ids { strings: 'd' } points { coordinates: 8 } ttl_seconds: 60"}));
  EXPECT_THAT(IdsAfter(2), ElementsAre("a", "c"));
}

TEST_F(ExpiryTest, APointThatGotMoreTimeMeanwhileIsSpared) {
  const v1::DeletePointsRequest request = Text{"tree: 'L' ids { strings: ['a', 'b'] }"};
  const WriteContext origin{.unix_milliseconds = In(1)};
  const PointRequest expiry{.message = &request, .origin = &origin, .is_expiry = true};
  for (int replica = 0; replica < 2; ++replica) Ok(api().api().WritePoints({}, {&expiry, 1})[0]);
  EXPECT_THAT(Ids(), ElementsAre("b", "c", "d"));
  EXPECT_EQ(Describe("L").version(), 3);
}

TEST_F(ExpiryTest, WhatCannotBeDeletedIsHidden) {
  const StopCheck failing = [] { return Error(kDiskFull, "no room"); };
  EXPECT_TRUE(Fails(ExpireDue(api().api(), failing, In(1)), kDiskFull));
  EXPECT_EQ(Describe("L").version(), 2);
  EXPECT_THAT(Ids(), ElementsAre("b", "c", "d"));
  EXPECT_THAT(IdsOf(Ok(api().GetPoints(Text{"tree: 'L' ids { strings: 'a' }"})).ids()),
              ElementsAre());
  EXPECT_THAT(IdsOf(Ok(api().Prefix(Text{"tree: 'L' k: 1"})).order().ids()), ElementsAre("b"));
  EXPECT_THAT(
      HitsOf(Ok(api().Nearest(Text{"tree: 'L' k: 1 queries { coordinates: 0 }"})).neighbors()),
      ElementsAre(Hit{"b", 1}));
  EXPECT_TRUE(
      Fails(api().Nearest(Text{"tree: 'L' k: 1 query_ids { strings: 'a' }"}), kPointNotFound));
  EXPECT_THAT(IdsAfter(1), ElementsAre("b", "c", "d"));
  EXPECT_EQ(Describe("L").version(), 3);
}

}  // namespace
}  // namespace farpoint::test
