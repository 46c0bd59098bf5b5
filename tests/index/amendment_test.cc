// New labels for long points, which stay in their segments. history_test.cc checks random ones.
#include <mutex>

#include "tests/support/api_fixture.h"

namespace farpoint::test {
namespace {

using testing::ElementsAre;

class AmendmentTest : public ApiFixture {
 protected:
  static constexpr Space kWide{MetricKind::kEuclidean, 64, Dtype::kF64};

  AmendmentTest() {
    catalog_options_.merge_threads = 0;
    catalog_options_.idle_delay = std::chrono::hours(1);
    Create("T", "metric: METRIC_EUCLIDEAN dimension: 64");
    Ok(api().UpsertPoints(UniformBatch("T", kWide, 0, 1000, random_)));
  }

  static v1::UpdatePointsRequest Marking(uint64_t id, const std::string& value) {
    return Text{
        fmt::format("tree: 'T' ids {{ uints: {} }} tags {{ key: 'k' values: '{}' }}", id, value)};
  }
  std::vector<uint64_t> Marked(const std::string& value) {
    const v1::ScanPointsResponse scan = Ok(api().ScanPoints(
        Text{"tree: 'T' filter { conditions { key: 'k' values: '" + value + "' } }"}));
    return {scan.ids().uints().begin(), scan.ids().uints().end()};
  }
  std::shared_ptr<Tree> tree() { return Ok(api().catalog().Find("T")); }
  // A write of no consequence that is too large for the journal.
  void Checkpoint() {
    v1::DeletePointsRequest request = Text{"tree: 'T'"};
    for (int id = 5000; id < 6000; ++id) request.mutable_ids()->add_uints(id);
    Ok(api().DeletePoints(request));
  }
};

TEST_F(AmendmentTest, NeitherMemoryNorDiskGetsThePointAgain) {
  Ok(api().UpdatePoints(Marking(7, "a")));
  const auto version = tree()->Current();
  ASSERT_EQ(version->snapshot.row_count(), 1000);
  EXPECT_LT(Ok(api().catalog().store().ReadJournal(version->record.uid(), 1)).at(0).ByteSizeLong(),
            100);
}

TEST_F(AmendmentTest, ACachedFilterLosesAndGainsPoints) {
  for (const auto& [id, value, marked] : {std::tuple(1, "a", std::vector<uint64_t>{1}),
                                          {2, "a", {1, 2}},
                                          {1, "b", {2}},
                                          {1, "a", {1, 2}}}) {
    Ok(api().UpdatePoints(Marking(id, value)));
    EXPECT_EQ(Marked("a"), marked);
  }
  Ok(api().DeletePoints(Text{"tree: 'T' ids { uints: 2 }"}));
  EXPECT_THAT(Marked("a"), ElementsAre(1));
  EXPECT_EQ(Marked("").size(), 998);
}

TEST_F(AmendmentTest, TheWritesOfAGroupSeeTheLabelsBeforeThem) {
  const v1::UpsertPointsRequest add = UniformBatch("T", kWide, 1000, 1, random_);
  const v1::UpsertPointsRequest replace = UniformBatch("T", kWide, 2, 1, random_);
  const std::array marks{Marking(1, "a"), Marking(2, "a"), Marking(3, "a"), Marking(1000, "a")};
  v1::UpdatePointsRequest move = Text{"tree: 'T' ids { uints: 3 }"};
  *move.mutable_points() = add.points();
  const v1::UpdatePointsRequest rename = Text{
      "tree: 'T' filter { conditions { key: 'k' values: 'a' } } tags { key: 'k' values: 'b' }"};
  std::vector<PointRequest> group{{&add}};
  for (const auto& mark : marks) group.push_back({&mark});
  group.insert(group.end(), {{&replace}, {&move}, {&rename}});
  EXPECT_EQ(Ok(api().api().WritePoints({}, group).back()).upserted_count(), 3);
  for (int start = 0; start < 2; ++start, Close()) {
    EXPECT_THAT(Marked("a"), ElementsAre());
    EXPECT_THAT(Marked("b"), ElementsAre(1, 3, 1000));
  }
}

TEST_F(AmendmentTest, ManyCheckpointsLeaveFewListsAndTheLatestLabels) {
  for (int step = 0; step < 100; ++step) {
    Ok(api().UpdatePoints(Marking(step % 70, step < 70 ? "old" : "new")));
    Checkpoint();
    if (step % 30 == 29) Close();
  }
  Ok(api().UpsertPoints(UniformBatch("T", kWide, 0, 1, random_)));
  Checkpoint();
  Close();
  EXPECT_EQ(Marked("old").size(), 40);
  EXPECT_EQ(Marked("new").size(), 29);
  Ok(api().VerifyTree(Text{"tree: 'T'"}));
  EXPECT_THAT(Ok(api().catalog().store().ReadTrees())
                  .at(0)
                  .record.value_or(storage::TreeRecord())
                  .segments_size(),
              testing::AllOf(testing::Gt(2), testing::Lt(10)));
}

TEST_F(AmendmentTest, ASegmentIsRewrittenOnceItsAmendmentsGrowLarge) {
  const Text all{
      "tree: 'T' filter { conditions { key: 'k' values: ['', 'a'] } } tags { key: 'k' values: 'a' "
      "}"};
  int rounds = 0;
  for (; !Ok(tree()->MergeOnce(nullptr)) && rounds < 100; ++rounds) Ok(api().UpdatePoints(all));
  EXPECT_THAT(rounds, testing::AllOf(testing::Gt(2), testing::Lt(20)));
  EXPECT_EQ(tree()->Current()->snapshot.parts.at(0).amended, nullptr);
  EXPECT_EQ(Marked("a").size(), 1000);
}

TEST_F(AmendmentTest, LabelsThatComeDuringAMergeOutlastIt) {
  Ok(api().UpdatePoints(Marking(1, "before")));
  std::once_flag once;
  Ok(tree()->Compact(Refinement::kExact, [&] {
    std::call_once(once, [&] { Ok(api().UpdatePoints(Marking(2, "during"))); });
    return absl::OkStatus();
  }));
  for (int start = 0; start < 2; ++start, Close()) {
    EXPECT_THAT(Marked("before"), ElementsAre(1));
    EXPECT_THAT(Marked("during"), ElementsAre(2));
  }
}

TEST_F(AmendmentTest, TheLatestExpiryCounts) {
  Ok(api().UpdatePoints(Text{"tree: 'T' ids { uints: [1, 2] } ttl_seconds: 100"}));
  Ok(api().UpdatePoints(Text{"tree: 'T' ids { uints: 2 } ttl_seconds: 1000"}));
  Ok(api().UpdatePoints(Marking(1, "a")));
  ExpireIn("T", 500'000);
  EXPECT_THAT(Ok(api().GetPoints(Text{"tree: 'T' ids { uints: [1, 2] }"})).ids().uints(),
              ElementsAre(2));
}

}  // namespace
}  // namespace farpoint::test
