// Updates, deletes by filter and thinning. history_test.cc checks random ones.
#include <atomic>

#include "tests/support/api_fixture.h"

namespace farpoint::test {
namespace {

using testing::ElementsAre;

class UpdateTest : public ApiFixture {
 protected:
  void SetUp() override { CreateL(); }

  absl::StatusOr<v1::UpdatePointsResponse> Update(const std::string& fields) {
    return api().UpdatePoints(Text{"tree: 'L' " + fields});
  }
};

TEST_F(UpdateTest, OnlyOneOfManyClaimsSucceeds) {
  Ok(Update("ids { strings: 'a' } tags { key: 'status' values: 'free' }"));
  std::atomic<int> won = 0;
  std::vector<std::jthread> threads(8);
  for (std::jthread& thread : threads) {
    thread = std::jthread([&] {
      won += Ok(Update(R"(ids { strings: 'a' } tags { key: 'status' values: 'busy' }
                          filter { conditions { key: 'status' values: 'free' } })"))
                 .ids()
                 .strings_size();
    });
  }
  threads.clear();
  EXPECT_EQ(won, 1);
}

TEST_F(UpdateTest, TheWritesOfAGroupSeeThoseBeforeThem) {
  const v1::UpsertPointsRequest add = Text{
      "tree: 'L' ids { strings: 'e' } points { coordinates: 20 } tags { key: 'n' values: '1' }"};
  const v1::UpsertPointsRequest near =
      Text{"tree: 'L' ids { strings: 'f' } points { coordinates: 21 } min_separation: 1"};
  const v1::UpdatePointsRequest move = Text{
      "tree: 'L' points { coordinates: 30 } filter { conditions { key: 'n' range { above: '0' } } "
      "}"};
  const v1::DeletePointsRequest remove =
      Text{"tree: 'L' filter { conditions { box { low: 25 high: 35 } } }"};
  const Outcomes outcomes = api().api().WritePoints(
      {}, std::to_array<PointRequest>({{&add}, {&near}, {&move}, {&near}, {&remove}}));
  EXPECT_THAT(Ok(outcomes[1]).kept_rows(), ElementsAre());
  EXPECT_THAT(Ok(outcomes[3]).kept_rows(), ElementsAre(0));
  EXPECT_EQ(Ok(outcomes[4]).removed_count(), 1);
  Close();
  EXPECT_THAT(IdsOf(Ok(api().ScanPoints(Text{"tree: 'L'"})).ids()),
              ElementsAre("a", "b", "c", "d", "f"));
}

TEST_F(UpdateTest, AnEmptyListOfIdsChoosesNoPoint) {
  const std::string none = "ids {} filter { conditions { key: 'n' values: '' } }";
  EXPECT_EQ(Ok(Update(none + " ttl_seconds: 5")).updated_count(), 0);
  EXPECT_EQ(Ok(api().DeletePoints(Text{"tree: 'L' " + none})).deleted_count(), 0);
}

TEST_F(UpdateTest, BadWritesAreRefusedAndChangeNothing) {
  const std::string three = "ids { strings: ['a', 'b', 'c'] } ";
  for (const auto& [fields, words] : std::map<std::string, std::string>{
           {"ttl_seconds: 5", "or a filter"},
           {"filter {} ttl_seconds: 5", "every point"},
           {three, "an update needs"},
           {three + "points {}", "there are none"},
           {three + "points { dimension: 1 coordinates: [1, 2] }", "each of the 3"},
           {three + "tags { key: 'n' values: ['1', '2'] }", "2 values for 3"},
           {three + "ttl_seconds: [1, 2]", "each of the 3"},
           {three + "ttl_seconds: 0", "above 0"},
           {three + "ttl_seconds: [1, nan, 1]", "row 1"}})
    EXPECT_TRUE(Fails(Update(fields), kInvalidField, words)) << fields;
  EXPECT_TRUE(Fails(api().DeletePoints(Text{"tree: 'L' filter {}"}), kInvalidField, "every point"));
  EXPECT_TRUE(Fails(api().UpsertPoints(Text{"tree: 'L' min_separation: -1"}), kInvalidField));
  EXPECT_EQ(Describe("L").version(), 1);
}

TEST_F(UpdateTest, AnUpdateThatWouldNotFitIsRefused) {
  Close();
  catalog_options_.memory = {8 << 20};
  Create("T", kCubeConfig);
  for (uint64_t first = 0; api().UpsertPoints(UniformBatch("T", kCube, first, 2000, random_)).ok();)
    first += 2000;
  EXPECT_TRUE(Fails(api().UpdatePoints(Text{R"(tree: 'T' tags { key: 'n' values: '1' }
                                               filter { conditions { key: 'n' values: '' } })"}),
                    kAtCapacity));
}

class ThinTest : public ApiFixture, public testing::WithParamInterface<Space> {};

// Ids come again, so kept points also move out of the way of later rows.
TEST_P(ThinTest, TheResultDoesNotDependOnBatching) {
  const Space space = GetParam();
  const Metric metric(space);
  std::vector<std::pair<uint64_t, std::string>> rows(3000);
  for (auto& [id, value] : rows)
    std::tie(id, value) =
        std::pair(Below(random_, 1500), RandomValue(space, Shape::kUniform, random_));
  PointMap all;
  for (const auto& [id, value] : rows) all[UintId(id)] = PointOf(metric, value);
  const double separation = ScanNearest(metric, all, all.begin()->second, 6).back().distance;

  PointMap expected;
  for (const auto& [id, value] : rows) {
    const std::vector<Hit> near =
        ScanNearest(metric, expected, PointOf(metric, value), 2, separation);
    if (near.empty() || (near.size() == 1 && near[0].id == UintId(id)))
      expected[UintId(id)] = PointOf(metric, value);
  }
  for (const size_t batch_size : {30, 200, 1000, 3000}) {
    const std::string tree = std::to_string(batch_size);
    Ok(Writer(space, IdType::kUint, "", batch_size).Create(tree).send(api()));
    for (size_t first = 0; first < rows.size(); first += batch_size) {
      v1::UpsertPointsRequest batch = Text{"tree: '" + tree + "'"};
      batch.set_min_separation(separation);
      for (const auto& [id, value] : std::span(rows).subspan(first, batch_size)) {
        batch.mutable_ids()->add_uints(id);
        PutValue(value, space, *batch.mutable_points());
      }
      Ok(api().UpsertPoints(batch));
    }
    EXPECT_EQ(Observe(api(), tree).at(tree).points, expected) << batch_size;
  }
}

INSTANTIATE_TEST_SUITE_P(SomeSpaces, ThinTest,
                         testing::Values(Space{MetricKind::kEuclidean, 3, Dtype::kF64},
                                         Space{MetricKind::kAngular, 20, Dtype::kF32}),
                         [](const auto& info) { return TestName(info.param); });

}  // namespace
}  // namespace farpoint::test
