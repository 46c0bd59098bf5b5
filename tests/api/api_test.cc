// What the handlers promise beside their answers: errors, request ids, paging and merging.
#include "server/index/merge_policy.h"
#include "tests/support/api_fixture.h"

namespace farpoint::test {
namespace {

using testing::ElementsAre;

class ApiTest : public ApiFixture {};

TEST_F(ApiTest, BadTreesAreRefusedWithTheirCause) {
  const auto create = [&](const std::string& config) {
    return api().CreateTree(Text{"tree: 'T' config { " + config + " }"});
  };
  EXPECT_TRUE(Fails(create(""), kInvalidField, "config.metric"));
  EXPECT_TRUE(Fails(create("metric: 99"), kInvalidField, "config.metric is 99"));
  EXPECT_TRUE(Fails(create("metric: METRIC_EUCLIDEAN"), kInvalidField, "number of coordinates"));
  EXPECT_TRUE(Fails(create("metric: METRIC_HAVERSINE dimension: 3"), kInvalidField,
                    "config.dimension is 3"));
  EXPECT_TRUE(Fails(create("metric: METRIC_LEVENSHTEIN dtype: DTYPE_F32"), kInvalidField,
                    "no coordinates"));
  for (const char* name : {"", "../up", "a/b", ".hidden", "-flag", "two words", "line\\n"}) {
    EXPECT_TRUE(
        Fails(api().CreateTree(Text{fmt::format("tree: '{}' config {{ {} }}", name, kCubeConfig)}),
              kInvalidField, "a name is"));
  }
  EXPECT_EQ(Ok(api().ListTrees({})).trees_size(), 0);
  Ok(create(kCubeConfig));
  EXPECT_TRUE(Fails(create(kCubeConfig), kTreeExists, "\"T\""));
  EXPECT_TRUE(Fails(api().GetTree(Text{"tree: 'U'"}), kTreeNotFound, "\"U\""));
}

TEST_F(ApiTest, InconsistentConstantsNameTheRuleThatTheyBreak) {
  const auto create = [&](const std::string& constants) {
    return api().CreateTree(Text{
        fmt::format("tree: 'T' config {{ {} merge_constants {{ {} }} }}", kCubeConfig, constants)});
  };
  EXPECT_TRUE(Fails(create("tidy: 0.9"), kInvalidField, "tidy >= 1"));
  EXPECT_TRUE(Fails(create("bucket_ratio: 1"), kInvalidField, "bucket_ratio > 1"));
  EXPECT_TRUE(Fails(create("lazy_move: 1.2"), kInvalidField, "lazy_move > tidy * bucket_ratio"));
  EXPECT_TRUE(Fails(create("lazy_move: nan"), kInvalidField, "lazy_move is nan"));
  EXPECT_TRUE(Fails(create("lazy_move: 2"), kInvalidField, "cell_approximation > lazy_move"));
  EXPECT_TRUE(Fails(create("bucket_count: 27"), kInvalidField, "bucket_count > 1 + log_c"));
  Ok(create("lazy_move: 2 cell_approximation: 3"));
  Close();
  EXPECT_EQ(Describe("T").config().merge_constants().bucket_count(), 40);
}

TEST_F(ApiTest, BadBatchesStoreNothing) {
  Create("T", kCubeConfig);
  const auto upsert = [&](const std::string& fields) {
    return api().UpsertPoints(Text{"tree: 'T' " + fields});
  };
  EXPECT_TRUE(
      Fails(upsert("points { coordinates: [1, 2] }"), kWrongDimension, "tree has dimension 3"));
  EXPECT_TRUE(Fails(upsert("points { coordinates: [1, 2, 3, 4, 5, 6] dimension: 2 }"),
                    kWrongDimension, "the dimension is 2"));
  EXPECT_TRUE(Fails(upsert("points { coordinates: [1, 2, 3, 4, 5, 6] }"), kWrongDimension,
                    "no `dimension`"));
  EXPECT_TRUE(Fails(upsert("ids { uints: [1, 2, 3] } points { coordinates: [1, 2, 3, 4, 5, 6] }"),
                    kWrongDimension, "for 3 ids"));
  EXPECT_TRUE(Fails(upsert("ids { uints: [1, 2] } points { coordinates: [1, 2, 3] dimension: 3 }"),
                    kInvalidField, "2 ids for 1 points"));
  EXPECT_TRUE(Fails(upsert("ids { strings: 'a' } points { coordinates: [1, 2, 3] }"), kInvalidField,
                    "uint ids"));
  EXPECT_TRUE(Fails(upsert("points { texts: 'a' }"), kInvalidField, "takes only `coordinates`"));
  EXPECT_EQ(Describe("T").version(), 0);

  CreateL();
  EXPECT_TRUE(Fails(api().UpsertPoints(Text{"tree: 'L' points { coordinates: 1 }"}), kInvalidField,
                    "0 ids for 1 points"));
  EXPECT_TRUE(
      Fails(api().UpsertPoints(Text{"tree: 'L' ids { strings: '' } points { coordinates: 1 }"}),
            kInvalidField, "empty"));
  Create("F", "metric: METRIC_EUCLIDEAN dimension: 1 dtype: DTYPE_F32");
  EXPECT_TRUE(Fails(api().UpsertPoints(Text{"tree: 'F' points { coordinates: 1e39 }"}),
                    kInvalidPoint, "magnitudes"));
}

TEST_F(ApiTest, BadQueriesAreRefused) {
  CreateL();
  EXPECT_TRUE(Fails(api().Within(Text{"tree: 'L' radius: -1"}), kInvalidField, "radius is -1"));
  EXPECT_TRUE(Fails(api().Net(Text{"tree: 'L' radius: nan"}), kInvalidField, "radius is nan"));
  EXPECT_TRUE(Fails(api().Nearest(Text{"tree: 'L' k: 1 epsilon: -1"}), kInvalidField, "epsilon"));
  EXPECT_TRUE(Fails(api().Prefix(Text{"tree: 'L' k: 1 options { start { string_id: 'z' } }"}),
                    kPointNotFound, "\"z\""));
}

TEST_F(ApiTest, FreshIdsNeverComeAgain) {
  Create("T", "metric: METRIC_EUCLIDEAN dimension: 1");
  const Text two{"tree: 'T' points { coordinates: [1, 2] dimension: 1 }"};
  EXPECT_EQ(Ok(api().UpsertPoints(two)).first_assigned_id(), 0);
  Ok(api().DeletePoints(Text{"tree: 'T' ids { uints: [0, 1] }"}));
  Close();
  EXPECT_EQ(Ok(api().UpsertPoints(two)).first_assigned_id(), 2);
  Ok(api().UpsertPoints(
      Text{"tree: 'T' ids { uints: 18446744073709551614 } points { coordinates: 1 }"}));
  EXPECT_TRUE(Fails(api().UpsertPoints(two), kIdsExhausted));
}

TEST_F(ApiTest, ARequestIdReturnsItsFirstReplyAfterARestart) {
  Create("T", "metric: METRIC_EUCLIDEAN dimension: 1");
  const Text write{"tree: 'T' request_id: 'r' points { coordinates: 1 }"};
  const std::string first = Ok(api().UpsertPoints(write)).DebugString();
  Ok(api().DeletePoints(Text{"tree: 'T' ids { uints: 0 }"}));
  Close();
  EXPECT_EQ(Ok(api().UpsertPoints(write)).DebugString(), first);
  EXPECT_EQ(Describe("T").point_count(), 0);
  EXPECT_TRUE(Fails(api().DeletePoints(Text{"tree: 'T' request_id: 'r'"}), kInvalidField,
                    "another kind of write"));

  const Text drop{"tree: 'T' request_id: 'd'"};
  Ok(api().DeleteTree(drop));
  Create("T", "metric: METRIC_EUCLIDEAN dimension: 1");
  Ok(api().DeleteTree(drop));
  Ok(api().UpsertPoints(write));
  EXPECT_EQ(Describe("T").point_count(), 1);
}

TEST_F(ApiTest, ARequestIdLastsADay) {
  Create("T", kCubeConfig);
  const std::shared_ptr<Tree> tree = Ok(api().catalog().Find("T"));
  const auto version_at = [&](int64_t seconds) {
    return Ok(tree->Delete(NewIdColumn(IdType::kUint),
                           {.request_id = "r", .unix_milliseconds = 1000 * seconds}))
        .version();
  };
  EXPECT_EQ(version_at(1000), 1);
  EXPECT_EQ(version_at(1000 + 86'400), 1);
  EXPECT_EQ(version_at(1001 + 86'400), 2);
}

TEST_F(ApiTest, TreesAreListedInPages) {
  for (const char* name : {"c", "a", "b"}) Create(name, kCubeConfig);
  const auto first = Ok(api().ListTrees(Text{"page_size: 2"}));
  const auto second =
      Ok(api().ListTrees(Text{"page_size: 2 page_token: '" + first.next_page_token() + "'"}));
  ASSERT_EQ(first.trees_size(), 2);
  ASSERT_EQ(second.trees_size(), 1);
  EXPECT_EQ(first.trees(1).name() + second.trees(0).name(), "bc");
  EXPECT_EQ(second.next_page_token(), "");
  EXPECT_TRUE(Fails(api().ListTrees(Text{"page_token: 'made up'"}), kInvalidField, "page_token"));
  EXPECT_TRUE(Fails(api().ListTrees(Text{"page_size: -1"}), kInvalidField, "page_size"));
}

TEST_F(ApiTest, MergeTreesReusesTheSourceAndLeavesItAlone) {
  catalog_options_.merge_threads = 0;
  CreateL();
  Create("M", "metric: METRIC_EUCLIDEAN dimension: 1 id_type: ID_TYPE_STRING");
  Ok(api().UpsertPoints(
      Text{"tree: 'M' ids { strings: ['d', 'e'] } points { coordinates: [7, 8] }"}));
  const Model before = Observe(api(), "L");
  const uint64_t evaluations = Ok(api().catalog().Find("M"))->evaluations();
  const Text merge{"tree: 'M' source_tree: 'L' request_id: 'm'"};
  EXPECT_EQ(Ok(api().MergeTrees(merge)).replaced_count(), 1);
  EXPECT_EQ(Ok(api().catalog().Find("M"))->evaluations(), evaluations);
  EXPECT_EQ(Observe(api(), "L"), before);

  Ok(api().DeleteTree(Text{"tree: 'L'"}));
  Close();
  EXPECT_EQ(Ok(api().MergeTrees(merge)).replaced_count(), 1);
  EXPECT_THAT(Ok(api().ScanPoints(Text{"tree: 'M'"})).points().coordinates(),
              ElementsAre(0, 1, 4, 10, 8));
  Create("T", kCubeConfig);
  EXPECT_TRUE(Fails(api().MergeTrees(Text{"tree: 'M' source_tree: 'T'"}), kTreesDiffer,
                    "3 x f64, uint ids"));
  EXPECT_TRUE(Fails(api().MergeTrees(Text{"tree: 'M' source_tree: 'M'"}), kInvalidField, "itself"));
}

TEST_F(ApiTest, CompactingReportsEachGuarantee) {
  catalog_options_.merge_threads = 0;
  Create("T", std::string(kCubeConfig) + " merge_strategy: MERGE_STRATEGY_LINEAR");
  for (int batch = 0; batch < 2; ++batch)
    Ok(api().UpsertPoints(UniformBatch("T", kCube, batch * 500UL, 500, random_)));
  const auto compact = [&](const char* how) {
    return Ok(api().CompactTree(Text{fmt::format("tree: 'T' refinement: REFINEMENT_{}", how)}))
        .tree();
  };
  EXPECT_DOUBLE_EQ(compact("NONE").greedy_factor(), 1.5 * 1.21 * 1.21);
  EXPECT_NEAR(compact("NEAR_EXACT").greedy_factor(), 1.001, 1e-3);
  EXPECT_EQ(compact("EXACT").guarantee(), v1::GUARANTEE_EXACT);

  constexpr Space kWide{MetricKind::kEuclidean, 64, Dtype::kF32};
  Create("W", "metric: METRIC_EUCLIDEAN dimension: 64 dtype: DTYPE_F32");
  EXPECT_LT(
      Ok(api().UpsertPoints(UniformBatch("W", kWide, 0, 3000, random_))).distance_evaluations(),
      400 * 3000);
  EXPECT_EQ(Describe("W").guarantee(), v1::GUARANTEE_BALL_TREE);
}

TEST_F(ApiTest, AnIdleTreeBecomesOneExactSegmentThatARestartOnlyLoads) {
  catalog_options_.idle_delay = std::chrono::milliseconds(10);
  Create("T", kCubeConfig);
  for (int batch = 0; batch < 7; ++batch)
    Ok(api().UpsertPoints(UniformBatch("T", kCube, batch * 250UL, 300, random_)));
  ASSERT_TRUE(Eventually([&] { return Describe("T").state() == v1::TREE_STATE_COMPACT; }));
  Close();
  EXPECT_EQ(Describe("T").segment_count(), 1);
  EXPECT_EQ(Ok(api().Prefix(Text{"tree: 'T' k: 1800"})).distance_evaluations(), 0);
  EXPECT_EQ(Ok(api().catalog().Find("T"))->evaluations(), 0);
}

TEST_F(ApiTest, WritersWaitForMergesButReadersDoNot) {
  catalog_options_.merge_threads = 0;
  Create("T", kCubeConfig);
  for (size_t batch = 0; batch < kMaxSegments; ++batch)
    Ok(api().UpsertPoints(UniformBatch("T", kCube, batch * 300, 300, random_)));
  const v1::UpsertPointsRequest more = UniformBatch("T", kCube, 1'000'000, 1, random_);
  int waits = 0;
  api().set_stop(
      [&] { return ++waits < 3 ? absl::OkStatus() : absl::DeadlineExceededError("late"); });
  EXPECT_TRUE(absl::IsDeadlineExceeded(api().UpsertPoints(more).status()));
  api().set_stop(nullptr);
  EXPECT_EQ(StepsOf(Ok(api().Prefix(Text{"tree: 'T' k: 100"})).order()).size(), 100);
  EXPECT_TRUE(Ok(Ok(api().catalog().Find("T"))->MergeOnce(nullptr)));
  EXPECT_EQ(Ok(api().UpsertPoints(more)).point_count(), kMaxSegments * 300 + 1);
}

TEST_F(ApiTest, LargeRepliesComeInChunksThatJoinUp) {
  Create("T", kCubeConfig);
  Ok(api().UpsertPoints(UniformBatch("T", kCube, 0, 150'000, random_)));
  const PointMap points = Observe(api()).at("T").points;
  v1::WithinRequest request = Text{"tree: 'T' radius: 1.5"};
  *request.mutable_queries() = UniformBatch("", kCube, 0, 17, random_).points();
  const v1::Neighbors neighbors = Ok(api().Within(request)).neighbors();
  const std::vector<std::string> queries = ValuesOf(request.queries(), kCube);
  for (const uint32_t query : {0, 1, 16})
    EXPECT_EQ(HitsOf(neighbors, query),
              ScanNearest(Metric(kCube), points, queries[query], kAll, 1.5));
}

}  // namespace
}  // namespace farpoint::test
