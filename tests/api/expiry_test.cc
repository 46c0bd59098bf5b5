// Expiry, with the time of day given rather than waited for.
#include "server/index/due_times.h"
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
    ExpireIn(tree, hours * kHour);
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

TEST_F(ExpiryTest, WhatIsOverdueIsHiddenThoughNoThreadDeletesIt) {
  MakeOverdue("a");
  EXPECT_EQ(Describe("L").version(), 3);
  EXPECT_EQ(Describe("L").point_count(), 3);
  EXPECT_THAT(Ids(), ElementsAre("b", "c", "d"));
  EXPECT_THAT(IdsOf(Ok(api().GetPoints(Text{"tree: 'L' ids { strings: 'a' }"})).ids()),
              ElementsAre());
  EXPECT_THAT(IdsOf(Ok(api().Prefix(Text{"tree: 'L' k: 1"})).order().ids()), ElementsAre("b"));
  EXPECT_THAT(
      HitsOf(Ok(api().Nearest(Text{"tree: 'L' k: 1 queries { coordinates: 0 }"})).neighbors()),
      ElementsAre(Hit{"b", 1}));
  EXPECT_TRUE(
      Fails(api().Nearest(Text{"tree: 'L' k: 1 query_ids { strings: 'a' }"}), kPointNotFound));
  EXPECT_THAT(IdsAfter(0), ElementsAre("b", "c", "d"));
  EXPECT_EQ(Describe("L").version(), 4);
}

TEST_F(ExpiryTest, ARenewalDoesNotBringBackWhatWasHidden) {
  MakeOverdue("a");
  EXPECT_EQ(Ok(api().UpdatePoints(Text{"tree: 'L' ids { strings: ['a', 'b'] } ttl_seconds: inf"}))
                .updated_count(),
            1);
  EXPECT_THAT(Ids(), ElementsAre("b", "c", "d"));
}

// However stale the last survey is, and whatever was added since.
TEST(DueTimesTest, ItHidesAllThatIsASecondLateAndNothingEarly) {
  Random random(1);
  for (int round = 0; round < 2000; ++round) {
    std::vector<int64_t> expiries(Below(random, 6));
    for (int64_t& expiry : expiries) expiry = 10'000 + static_cast<int64_t>(Below(random, 5000));
    const size_t surveyed = Below(random, expiries.size() + 1);
    const int64_t then = 9000 + static_cast<int64_t>(Below(random, 7000));
    DueTimes::Survey survey;
    for (const int64_t expiry : std::span(expiries).first(surveyed)) {
      survey.earliest = std::min(survey.earliest, expiry);
      if (expiry <= then) survey.last_due = std::max(survey.last_due, expiry);
      if (expiry > then) survey.next = std::min(survey.next, expiry);
    }
    DueTimes times;
    times.BeginSurvey();
    for (const int64_t expiry : std::span(expiries).subspan(surveyed)) times.NoteAdded(expiry);
    times.EndSurvey(survey);

    const int64_t now = then + static_cast<int64_t>(Below(random, 4000));
    for (const int64_t expiry : expiries) {
      const bool is_hidden = expiry <= times.HiddenUntil(now);
      EXPECT_TRUE(is_hidden ? expiry <= now : expiry > now - 1000) << round;
    }
  }
}

}  // namespace
}  // namespace farpoint::test
