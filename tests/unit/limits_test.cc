// Limits, deadlines and the gate.
#include <fmt/core.h>

#include <future>

#include "server/rpc/gate.h"
#include "tests/support/api_fixture.h"

namespace farpoint::test {
namespace {

class LimitsTest : public ApiFixture {};

TEST_F(LimitsTest, EachRefusalNamesItsFlag) {
  api_options_.limits = {.max_dimension = 8,
                         .max_string_length = 4,
                         .max_coordinate = 100,
                         .max_k = 2,
                         .max_queries = 2,
                         .max_results = 3};
  catalog_options_.max_trees = 2;
  CreateL();
  EXPECT_TRUE(
      Fails(api().CreateTree(Text{"tree: 'T' config { metric: METRIC_HAMMING dimension: 9 }"}),
            kLimitExceeded, "--max-dimension of 8"));
  Create("W", "metric: METRIC_LEVENSHTEIN");
  EXPECT_TRUE(Fails(api().CreateTree(Text{"tree: 'T' config { metric: METRIC_HAVERSINE }"}),
                    kAtCapacity, "--max-trees of 2"));
  EXPECT_TRUE(Fails(api().UpsertPoints(Text{"tree: 'W' points { texts: ['four', 'seven'] }"}),
                    kLimitExceeded, "row 1: the length in bytes is 5"));
  EXPECT_TRUE(Fails(api().DeletePoints(Text{"tree: 'L' ids { strings: 'seven' }"}), kLimitExceeded,
                    "--max-string-length of 4"));
  EXPECT_TRUE(Fails(api().Nearest(Text{"tree: 'L' k: 1 queries { coordinates: -101 }"}),
                    kLimitExceeded, "--max-coordinate of 100"));
  EXPECT_TRUE(Fails(api().Prefix(Text{"tree: 'L' k: 3"}), kLimitExceeded, "--max-k of 2"));
  EXPECT_TRUE(
      Fails(api().Nearest(Text{"tree: 'L' k: 1 queries { coordinates: [1, 2, 3] dimension: 1 }"}),
            kLimitExceeded, "--max-queries of 2"));
  EXPECT_TRUE(
      Fails(api().Nearest(Text{"tree: 'L' k: 2 queries { coordinates: [1, 2] dimension: 1 }"}),
            kLimitExceeded, "--max-results of 3"));
  EXPECT_TRUE(Fails(api().Within(Text{"tree: 'L' radius: 10 queries { coordinates: 0 }"}),
                    kLimitExceeded, "--max-results of 3"));
  EXPECT_TRUE(Fails(api().Net(Text{"tree: 'L' radius: 0"}), kLimitExceeded, "--max-results of 3"));
  EXPECT_EQ(
      HitsOf(Ok(api().Within(Text{"tree: 'L' radius: 9 queries { coordinates: 0 }"})).neighbors())
          .size(),
      3);
}

TEST_F(LimitsTest, AtTheMemoryBudgetOnlyNewPointsAreRefused) {
  catalog_options_.max_memory = 4 << 20;
  Create("T", kCubeConfig);
  uint64_t stored = 0;
  absl::Status status;
  while (
      stored < 100'000 &&
      (status = api().UpsertPoints(UniformBatch("T", kCube, stored, 1000, random_)).status()).ok())
    stored += 1000;
  EXPECT_TRUE(Fails(status, kAtCapacity, "--max-memory of 4 MiB"));
  EXPECT_EQ(Describe("T").point_count(), stored);
  Ok(api().Nearest(Text{"tree: 'T' k: 5 queries { coordinates: [0, 0, 0] }"}));

  v1::DeletePointsRequest half = Text{"tree: 'T'"};
  for (uint64_t id = 0; id < stored; id += 2) half.mutable_ids()->add_uints(id);
  Ok(api().DeletePoints(half));
  EXPECT_TRUE(Eventually(
      [&] { return api().UpsertPoints(UniformBatch("T", kCube, stored, 5000, random_)).ok(); }));
}

TEST_F(LimitsTest, ADroppedTreeGivesBackMemoryAndDisk) {
  Create("T", kCubeConfig);
  Ok(api().UpsertPoints(UniformBatch("T", kCube, 0, 100'000, random_)));
  EXPECT_GT(folder_.Bytes(), 5'000'000);
  Ok(api().DeleteTree(Text{"tree: 'T'"}));
  EXPECT_TRUE(Eventually(
      [&] { return api().catalog().memory().stored_bytes() == 0 && folder_.Bytes() < 200'000; }));
}

TEST_F(LimitsTest, ADeadlineStopsEveryLongCallAndChangesNothing) {
  catalog_options_.merge_threads = 0;
  for (const Space& space : {kCube, Space{MetricKind::kEuclidean, 20, Dtype::kF64}}) {
    const std::string name = fmt::format("T{}", space.dimension);
    const std::string tree = "tree: '" + name + "' ";
    api().set_stop(nullptr);
    Create(name, fmt::format("metric: METRIC_EUCLIDEAN dimension: {}", space.dimension));
    for (int batch = 0; batch < 2; ++batch)
      Ok(api().UpsertPoints(UniformBatch(name, space, batch * 4000UL, 4000, random_)));
    const v1::UpsertPointsRequest batch = UniformBatch(name, space, 0, 4000, random_);
    v1::NearestRequest nearest = Text{tree + "k: 100"};
    *nearest.mutable_queries() = batch.points();

    api().set_stop([] { return absl::DeadlineExceededError("late"); });
    EXPECT_TRUE(absl::IsDeadlineExceeded(api().UpsertPoints(batch).status()));
    EXPECT_TRUE(absl::IsDeadlineExceeded(api().Nearest(nearest).status()));
    EXPECT_TRUE(absl::IsDeadlineExceeded(api().Prefix(Text{tree + "k: 8000"}).status()));
    EXPECT_TRUE(
        absl::IsDeadlineExceeded(api().Net(Text{tree + "options { approximate: true }"}).status()));
    EXPECT_TRUE(absl::IsDeadlineExceeded(api().CompactTree(Text{tree}).status()));
    EXPECT_TRUE(absl::IsDeadlineExceeded(api().VerifyTree(Text{tree}).status()));
    const std::string queries = tree + "queries { " + batch.points().DebugString() + "} ";
    for (const absl::Status& status :
         {api().Farthest(Text{queries + "k: 5"}).status(),
          api().Within(Text{queries + "radius: 1 count_only: true"}).status(),
          api().Assign(Text{tree + "k: 5"}).status(),
          api().Coverage(Text{tree + "k: 8000"}).status(),
          api().KCenter(Text{tree + "k: 1 outliers: 50"}).status(),
          api().Hausdorff(Text{fmt::format("{} other_tree: '{}'", tree, name)}).status()}) {
      EXPECT_TRUE(absl::IsDeadlineExceeded(status)) << status;
    }
    EXPECT_EQ(Describe(name).version(), 2);
    EXPECT_EQ(Describe(name).segment_count(), 2);
  }
}

class GateTest : public ApiFixture {
 protected:
  static absl::Status Pass(Gate& gate, const Method& method, std::string_view authorization = "") {
    ASSIGN_OR_RETURN(const Gate::Pass pass, gate.Admit(method, authorization));
    return pass.Serve(v1::GetTreeRequest(), [](const Api&) { return absl::OkStatus(); });
  }
};

TEST_F(GateTest, OnlyMethodsWithoutSideEffectsTakeAReadOnlyKey) {
  GateOptions options;
  Ok(options.keys.AddLines(
      "# keys\r\nread-only reader-reader-reader\r\n\n  read-write writer-writer-writer"));
  Gate gate(options);
  gate.Open(api().api());
  std::set<std::string> writes;
  const auto try_keys = [&](const char* name) {
    const Method method = MethodNamed(name);
    EXPECT_TRUE(Fails(Pass(gate, method), kKeyRequired));
    EXPECT_TRUE(Fails(Pass(gate, method, "Bearer writer-writer-write"), kKeyRequired));
    Ok(Pass(gate, method, "bearer writer-writer-writer"));
    if (Fails(Pass(gate, method, "Bearer reader-reader-reader"), kKeyReadOnly)) writes.insert(name);
  };
#define FARPOINT_TRY(Name) try_keys(#Name);
  FARPOINT_API_METHODS(FARPOINT_TRY, FARPOINT_TRY)
  try_keys("StreamUpsertPoints");
  EXPECT_EQ(writes, (std::set<std::string>{"CreateTree", "DeleteTree", "CompactTree", "MergeTrees",
                                           "CreateBackup", "UpsertPoints", "StreamUpsertPoints",
                                           "DeletePoints"}));
}

TEST_F(GateTest, AKeyFileErrorNamesTheLineButNotTheKey) {
  const absl::Status status =
      Keyring().AddLines("read-only long-enough-to-be-a-key\nread-write secret");
  EXPECT_TRUE(Fails(status, kInvalidField, "line 2"));
  EXPECT_THAT(MessageOf(status), testing::Not(testing::HasSubstr("secret")));
  EXPECT_TRUE(Fails(Keyring().AddLines("# none"), kInvalidField, "no key"));
}

TEST_F(GateTest, ItIsShutWhileLoadingAndDrainsBeforeItStops) {
  Gate gate({.max_calls = 2});
  const Method method = MethodNamed("GetTree");
  EXPECT_TRUE(Fails(Pass(gate, method), kNotServing, "loading"));
  gate.Open(api().api());
  const Gate::Pass held = Ok(gate.Admit(method, ""));
  {
    const Gate::Pass second = Ok(gate.Admit(method, ""));
    EXPECT_TRUE(Fails(Pass(gate, method), kAtCapacity, "--max-calls of 2"));
  }
  std::future<void> drained;
  Ok(held.Serve(v1::GetTreeRequest(), [&](const Api&) {
    drained = std::async(std::launch::async, [&] { gate.Drain(std::chrono::minutes(5)); });
    EXPECT_TRUE(Eventually([&] { return !gate.IsOpen(); }));
    EXPECT_TRUE(Fails(Pass(gate, method), kNotServing, "shutting down"));
    EXPECT_EQ(drained.wait_for(std::chrono::milliseconds(30)), std::future_status::timeout);
    return absl::OkStatus();
  }));
  drained.get();
}

}  // namespace
}  // namespace farpoint::test
