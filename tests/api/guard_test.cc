// Slips that would change every point of a tree.
#include "tests/support/api_fixture.h"

namespace farpoint::test {
namespace {

using testing::ElementsAre;

class GuardTest : public ApiFixture {
 protected:
  // a was seen long ago, b lately, c at a time that no range can read, and d never.
  void SetUp() override {
    CreateL();
    Ok(api().UpdatePoints(Text{R"(tree: 'L' ids { strings: ['a', 'b', 'c'] }
        tags { key: 'status' values: 'free' }
        tags { key: 'seen' values: ['2019-01-01', '2026-01-01', 'next week'] })"}));
  }

  static std::string Where(const std::string& condition) {
    return "tree: 'L' filter { conditions { " + condition + " } } ";
  }
  std::vector<std::string> Ids(const std::string& request = "tree: 'L'") {
    return IdsOf(Ok(api().ScanPoints(Text{request})).ids());
  }
};

TEST_F(GuardTest, AWriteByAnEmptyConditionIsRefused) {
  for (const auto& [condition, cause] : std::map<std::string, std::string>{
           {"key: 'stauts' values: 'free' negate: true", "\"stauts\""},
           {"key: 'stauts' values: ''", "\"stauts\""},
           {"key: 'stauts' values: ['', 'free']", "\"stauts\""},
           {"key: 'sene' range { at_least: '2020-01-01' } negate: true", "\"sene\""},
           {"key: 'status' negate: true", "has none"},
           {"ids {} negate: true", "empty"}}) {
    SCOPED_TRACE(condition);
    EXPECT_TRUE(Fails(api().DeletePoints(Text{Where(condition)}), kInvalidField, cause));
    EXPECT_TRUE(
        Fails(api().UpdatePoints(Text{Where(condition) + "ttl_seconds: 1"}), kInvalidField, cause));
  }
  EXPECT_TRUE(Fails(api().DeletePoints(Text{R"(tree: 'L' filter {
      conditions { key: 'status' values: 'free' }
      conditions { key: 'pinend' values: 'yes' negate: true } })"}),
                    kInvalidField, "\"pinend\""));
  EXPECT_EQ(Describe("L").version(), 2);
}

TEST_F(GuardTest, TheSameConditionServesAQueryNamedPointsAndANewTag) {
  const std::string unmarked = Where("key: 'mark' values: ''");
  EXPECT_THAT(Ids(unmarked), ElementsAre("a", "b", "c", "d"));
  EXPECT_EQ(Ok(api().DeletePoints(Text{unmarked + "ids { strings: 'a' }"})).deleted_count(), 1);
  EXPECT_EQ(
      Ok(api().UpdatePoints(Text{unmarked + "tags { key: 'mark' values: 'x' }"})).updated_count(),
      3);
  EXPECT_EQ(Ok(api().DeletePoints(Text{Where("key: 'status' values: ''")})).deleted_count(), 1);
}

TEST_F(GuardTest, ATagThatNeverHadAValueIsNoneOfTheTrees) {
  const std::string slip = Where("key: 'stauts' values: 'free' negate: true");
  const std::string set = "tags { key: 'stauts' values: ";
  EXPECT_TRUE(Fails(api().UpdatePoints(Text{slip + set + "'' } ttl_seconds: 1"}), kInvalidField));
  Ok(api().UpdatePoints(Text{"tree: 'L' ids { strings: 'a' } " + set + "'' }"}));
  Create("M", "metric: METRIC_EUCLIDEAN dimension: 1 id_type: ID_TYPE_STRING");
  Ok(api().MergeTrees(Text{"tree: 'M' source_tree: 'L'"}));
  Ok(api().MergeTrees(Text{"tree: 'L' source_tree: 'M'"}));
  for (int start = 0; start < 2; ++start, Close())
    EXPECT_TRUE(Fails(api().DeletePoints(Text{slip}), kInvalidField, "\"stauts\""));
  Ok(api().UpdatePoints(Text{"tree: 'L' ids { strings: 'a' } " + set + "'free' }"}));
  Close();
  EXPECT_EQ(Ok(api().DeletePoints(Text{slip})).deleted_count(), 3);
}

TEST_F(GuardTest, AnUnreadableValueMeetsNeitherARangeNorItsNegation) {
  const std::string recent = "key: 'seen' range { at_least: '2020-01-01' }";
  EXPECT_THAT(Ids(Where(recent)), ElementsAre("b"));
  EXPECT_THAT(Ids(Where(recent + " negate: true")), ElementsAre("a", "d"));
  Ok(api().DeletePoints(Text{Where(recent + " negate: true")}));
  Close();
  EXPECT_THAT(Ids(), ElementsAre("b", "c"));
}

}  // namespace
}  // namespace farpoint::test
