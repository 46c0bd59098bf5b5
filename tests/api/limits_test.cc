// Limits and deadlines.
#include <fmt/core.h>

#include "server/index/guarded.h"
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
  catalog_options_.memory = {4 << 20};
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

TEST_F(LimitsTest, WideRowsFitTheBudgetUnlessAllAreCopied) {
  const Space wide{MetricKind::kEuclidean, 512, Dtype::kF64};
  catalog_options_.memory = {96 << 20};
  Create("T", "metric: METRIC_EUCLIDEAN dimension: 512");
  const v1::UpsertPointsRequest batch = UniformBatch("T", wide, 0, 200, random_);
  Ok(api().UpsertPoints(batch));
  // The reply has 80 MB, and so do the answers of the first groups.
  v1::NearestRequest nearest = Text{"tree: 'T' k: 100 include_points: true"};
  *nearest.mutable_queries() = batch.points();
  nearest.mutable_queries()->set_dimension(wide.dimension);
  EXPECT_EQ(Ok(api().Nearest(nearest)).neighbors().distances_size(), 200 * 100);

  v1::AssignRequest assign = Text{"tree: 'T'"};
  *assign.mutable_options()->mutable_seed_points() =
      UniformBatch("T", wide, 0, 8000, random_).points();
  assign.mutable_options()->mutable_seed_points()->set_dimension(wide.dimension);
  EXPECT_TRUE(Fails(api().Assign(assign), kAtCapacity, "--max-memory"));
}

TEST_F(LimitsTest, CachesGiveWayToOtherWorkAndChangeNoAnswer) {
  constexpr size_t kLimit = 8 << 20;
  catalog_options_.memory = {kLimit};
  catalog_options_.merge_threads = 0;
  Create("T", kCubeConfig);
  v1::UpsertPointsRequest batch = UniformBatch("T", kCube, 0, 10'000, random_);
  v1::TagColumn& ranks = *batch.add_tags();
  ranks.set_key("rank");
  for (int rank = 0; rank < 10'000; ++rank) ranks.add_values(std::to_string(rank));
  Ok(api().UpsertPoints(batch));
  const auto order_from = [&](int rank) {
    return StepsOf(Ok(api().Prefix(Text{fmt::format("tree: 'T' k: 2000 filter {{ conditions {{ "
                                                    "key: 'rank' range {{ at_least: '{}' }} }} }}",
                                                    rank)}))
                       .order());
  };
  MemoryBudget& memory = api().catalog().memory();
  // It is so far off that it needs a layout in doubles.
  Ok(api().Nearest(Text{"tree: 'T' k: 1 queries { coordinates: [1e12, 0, 0] }"}));
  EXPECT_GT(memory.caches().bytes(), 10'000 * 3 * sizeof(double));
  const std::vector<Step> first = order_from(9000);
  for (int rank = 9001; rank < 9020; ++rank) order_from(rank);
  EXPECT_GT(memory.caches().bytes(), 1 << 20);
  Ok(memory.Reserve(kLimit - memory.stored_bytes()).status());
  EXPECT_EQ(memory.caches().bytes(), 0);
  EXPECT_EQ(order_from(9000), first);
}

TEST_F(LimitsTest, ALayoutInDoublesIsRefusedWhileThereIsNoRoomForIt) {
  constexpr size_t kLimit = 8 << 20;
  catalog_options_.memory = {kLimit};
  catalog_options_.merge_threads = 0;
  Create("T", kCubeConfig);
  for (uint64_t first = 0; first < 25'000; first += 12'500)
    Ok(api().UpsertPoints(UniformBatch("T", kCube, first, 12'500, random_)));
  // Many queries, so that helper threads meet the refusal too.
  v1::NearestRequest request = Text{"tree: 'T' k: 1 queries { dimension: 3 }"};
  request.mutable_queries()->mutable_coordinates()->Resize(3 * 5000, 1e12);
  const auto ask_from_afar = [&] {
    return Guarded([&] { return api().Nearest(request).status(); });
  };
  MemoryBudget& memory = api().catalog().memory();
  Reservation merging = memory.Hold(kLimit - memory.stored_bytes());
  for (int round = 0; round < 20; ++round)
    EXPECT_TRUE(Fails(ask_from_afar(), kAtCapacity, "in doubles"));
  merging = Reservation();
  Ok(ask_from_afar());
}

TEST_F(LimitsTest, ATagThatWasSharedCountsInFullOnceEachPointHasItsOwn) {
  constexpr size_t kLimit = 8 << 20;
  catalog_options_.memory = {kLimit};
  Create("T", kCubeConfig);
  Ok(api().UpsertPoints(UniformBatch("T", kCube, 0, 10'000, random_)));
  const auto set = [&](int first, int count, bool is_shared) {
    v1::UpdatePointsRequest request = Text{"tree: 'T' tags { key: 'token' }"};
    for (int id = first; id < first + count; ++id) {
      request.mutable_ids()->add_uints(id);
      request.mutable_tags(0)->add_values(fmt::format("{:0600}", is_shared ? 0 : id));
    }
    return api().UpdatePoints(request).status();
  };
  for (int first = 0; first < 10'000; first += 1000) Ok(set(first, 1000, /*is_shared=*/true));
  Ok(api().CompactTree(Text{"tree: 'T'"}));
  int first = 0;
  while (first < 10'000 && set(first, 100, /*is_shared=*/false).ok()) first += 100;
  EXPECT_LT(first * 600, kLimit / 16 * 9);
}

TEST_F(LimitsTest, MemoryThatOnlyAMeasurementShowsCountsUnlessItIsFree) {
  size_t used = 0;
  size_t freed = 90 << 20;
  MemoryBudget memory({.limit = 100 << 20, .measure = [&](bool trims) {
                         if (trims) freed = 0;
                         return used + freed;
                       }});
  EXPECT_TRUE(memory.Reserve(50 << 20).ok());
  used = 60 << 20;
  EXPECT_TRUE(Fails(memory.Reserve(50 << 20), kAtCapacity, "all else 60"));
  used = 0;
  EXPECT_TRUE(memory.Reserve(50 << 20).ok());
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

// These take fewer distances than lie between two checks of a deadline where points are short.
TEST_F(LimitsTest, ADeadlineStopsWorkOnAFewLongTexts) {
  catalog_options_.merge_threads = 0;
  Create("T", "metric: METRIC_LEVENSHTEIN");
  v1::UpsertPointsRequest batch = Text{"tree: 'T'"};
  for (int row = 0; row < 60; ++row) {
    std::string& text = *batch.mutable_points()->add_texts();
    while (text.size() < 1500) text += static_cast<char>('a' + Below(random_, 26));
  }
  Ok(api().UpsertPoints(batch));
  const std::string far = fmt::format(
      "tree: 'T' filter {{ conditions {{ negate: true ball {{ center {{ texts: '{}' }} }} }} }}",
      batch.points().texts(0));

  const auto is_cut_short = [&](const auto& call) {
    api().set_stop([checks = std::make_shared<std::atomic<int>>()] {
      return ++*checks > 20 ? absl::DeadlineExceededError("late") : absl::OkStatus();
    });
    return absl::IsDeadlineExceeded(call().status());
  };
  EXPECT_TRUE(is_cut_short([&] { return api().UpsertPoints(batch); }));
  EXPECT_TRUE(is_cut_short([&] { return api().ScanPoints(Text{far}); }));
  EXPECT_TRUE(is_cut_short([&] { return api().DeletePoints(Text{far}); }));
  api().set_stop(nullptr);
  EXPECT_EQ(Describe("T").version(), 1);
  EXPECT_EQ(Ok(api().ScanPoints(Text{far})).ids().uints_size(), 59);
}

}  // namespace
}  // namespace farpoint::test
