// The lazy order, on enough points for many waves.
#include <oneapi/tbb/task_arena.h>

#include "server/planner/planner.h"
#include "server/query/hausdorff.h"
#include "server/scan/lazy_traversal.h"
#include "tests/support/embeddings.h"
#include "tests/support/expect.h"

namespace farpoint::test {

namespace {

using Pick = std::tuple<std::string, uint32_t, double>;  // An id, its predecessor and its distance.

std::vector<Pick> PlainOrder(const Scene& scene, std::span<const Site> seeds, size_t count) {
  std::vector<std::pair<Pick, Point>> left;
  for (const auto& [id, point] : scene.points) left.push_back({{id, 0, kInfinity}, point});
  uint32_t rank = 0;
  const auto add_site = [&](Point site) {
    for (auto& [pick, point] : left) {
      const double distance = scene.snapshot.metric.Distance(point, site);
      if (distance < std::get<2>(pick))
        std::tie(std::ignore, std::get<1>(pick), std::get<2>(pick)) = Pick{"", rank, distance};
    }
    ++rank;
  };
  for (const Site& seed : seeds) {
    add_site(seed.point);
    if (seed.stored)
      std::erase_if(left, [&](const auto& each) {
        return std::get<0>(each.first) == scene.snapshot.IdOf(*seed.stored);
      });
  }
  std::vector<Pick> picks;
  while (picks.size() < count && !left.empty()) {
    const auto next = std::ranges::max_element(
        left, {}, [](const auto& each) { return std::get<2>(each.first); });
    picks.push_back(next->first);
    const Point site = next->second;
    left.erase(next);
    add_site(site);
  }
  return picks;
}

std::vector<Pick> PicksOf(const Snapshot& snapshot, Traversal& traversal, size_t count) {
  std::vector<Pick> picks;
  for (; picks.size() < count && traversal.Peek() != nullptr; traversal.Advance()) {
    const Ranked& next = *traversal.Peek();
    picks.emplace_back(snapshot.IdOf(next.point), next.predecessor, next.insertion_distance);
  }
  return picks;
}

std::vector<Site> FirstSite(const Snapshot& snapshot) {
  return {{snapshot.PointOf(snapshot.SmallestId()), snapshot.SmallestId()}};
}

class LazyOrderTest : public testing::TestWithParam<Space> {
 protected:
  void Check(const Scene& scene, std::span<const Site> seeds, size_t count) {
    const std::vector<Pick> expected = PlainOrder(scene, seeds, count);
    for (const int threads : {1, 2}) {
      tbb::task_arena(threads).execute([&] {
        Meter meter(metric_);
        EXPECT_EQ(PicksOf(scene.snapshot, *NewLazyTraversal(meter, scene.snapshot, seeds), count),
                  expected);
      });
    }
  }

  const Metric metric_{GetParam()};
  Random random_{1};
};

TEST_P(LazyOrderTest, IsExactAmongOutliersAndDeletedRows) {
  const Embeddings data{.offset = GetParam().IsSpherical() ? 0 : 5e4, .outlier_every = 100};
  const Scene scene = SceneOf(
      metric_, {data.Table(metric_, 300, random_, 5000), data.Table(metric_, 2000, random_)}, true);
  Check(scene, FirstSite(scene.snapshot), 200);
}

TEST_P(LazyOrderTest, GoesOnFromSeedsWhereSegmentsLieApart) {
  const Scene scene =
      SceneOf(metric_, {Embeddings().Table(metric_, 900, random_),
                        Embeddings{.offset = 9}.Table(metric_, 700, random_, 5000)});
  const Column outside = Embeddings{.offset = -4}.Table(metric_, 40, random_).points;
  std::vector<Site> seeds;
  for (Row row = 0; row < outside.size(); ++row) {
    const PointRef stored{row % 2, row * 11};
    seeds.insert(seeds.end(),
                 {{outside[row], std::nullopt}, {scene.snapshot.PointOf(stored), stored}});
  }
  Check(scene, seeds, 100);
}

TEST_P(LazyOrderTest, BreaksTiesByIdToTheEnd) {
  for (const Shape shape : {Shape::kGrid, Shape::kDuplicates, Shape::kClusters}) {
    const Scene scene = SceneOf(metric_, {RandomTable(metric_, shape, 400, random_)}, true);
    Check(scene, FirstSite(scene.snapshot), kAll);
  }
}

INSTANTIATE_TEST_SUITE_P(Spaces, LazyOrderTest,
                         testing::Values(Space{MetricKind::kEuclidean, 13, Dtype::kF64},
                                         Space{MetricKind::kEuclidean, 130, Dtype::kF32},
                                         Space{MetricKind::kAngular, 50, Dtype::kF32},
                                         Space{MetricKind::kManhattan, 33, Dtype::kF32},
                                         Space{MetricKind::kChebyshev, 21, Dtype::kF64},
                                         Space{MetricKind::kHamming, 100, Dtype::kNone},
                                         Space{MetricKind::kJaccard, 777, Dtype::kNone}),
                         [](const auto& info) { return TestName(info.param); });

class ScanOrderTest : public testing::Test {
 protected:
  const Metric metric_{{MetricKind::kEuclidean, 32, Dtype::kF32}};
  Meter meter_{metric_};
  Random random_{1};
};

TEST_F(ScanOrderTest, MostPointsMeetFewSites) {
  const Scene scene = SceneOf(metric_, {Embeddings().Table(metric_, 10'000, random_)});
  Ok(ExactOrder(meter_, scene.snapshot, FirstSite(scene.snapshot), {.count = 500}));
  EXPECT_LT(meter_.evaluations(), 10'000 * 500 * 6 / 10);
}

TEST_F(ScanOrderTest, TheEngineTakesOverALongOrderOfFlatPoints) {
  constexpr uint64_t kCount = 25'000;
  const Scene scene =
      SceneOf(metric_, {Embeddings{.rank = 2, .noise = 0}.Table(metric_, kCount, random_)}, true);
  const Snapshot& snapshot = scene.snapshot;
  const std::vector<PointRef> all = snapshot.PointsById();
  for (const size_t count : {1, 1030}) {
    std::vector<Site> seeds;
    for (const PointRef seed : std::span(all).first(count))
      seeds.push_back({snapshot.PointOf(seed), seed});
    Meter both(metric_);
    Meter lazy(metric_);
    EXPECT_EQ(PicksOf(snapshot, *RouteFor(metric_).NewTraversal(both, snapshot, seeds), kAll),
              PicksOf(snapshot, *NewLazyTraversal(lazy, snapshot, seeds), kAll));
    EXPECT_LT(both.evaluations(), lazy.evaluations() * 9 / 10) << count;
  }
}

TEST_F(ScanOrderTest, ApproximateModeIsExactWhereTreesDoNotPrune) {
  const Scene scene = SceneOf(metric_, {Embeddings().Table(metric_, 3000, random_)});
  OrderCache cache;
  const GreedyAnswer answer =
      Ok(Answer(meter_, scene.snapshot, cache, {.limit = {.count = 5}, .approximate = true}));
  EXPECT_EQ(scene.StepsOf(answer), ScanOrder(metric_, scene.points, 5));
  EXPECT_EQ(answer.covering_radius,
            ScanCoveringRadius(metric_, scene.points, scene.StepsOf(answer)));
}

TEST_F(ScanOrderTest, HausdorffMeasuresFewPairs) {
  const Scene from = SceneOf(metric_, {Embeddings().Table(metric_, 1000, random_)}, true);
  const Scene to = SceneOf(metric_, {Embeddings().Table(metric_, 1000, random_)}, true);
  const Witness witness =
      Ok(DirectedHausdorff(meter_, from.snapshot, to.snapshot, 0)).value_or(Witness());
  EXPECT_EQ(std::pair(std::string(from.snapshot.IdOf(witness.remote)),
                      to.HitsOf({&witness.nearest, 1})[0]),
            ScanHausdorff(metric_, from.points, to.points));
  EXPECT_LT(meter_.evaluations(), from.points.size() * to.points.size() / 2);
}

TEST_F(ScanOrderTest, APointStopsAtTheFirstSiteThatIsItsCopy) {
  const PointTable distinct = Embeddings().Table(metric_, 10, random_);
  PointTable copies{metric_.NewColumn(), NewIdColumn(IdType::kUint)};
  std::vector<Site> seeds;
  for (Row row = 0; row < 2000; ++row) {
    copies.points.Append(distinct.points[row % 10]);
    AppendUintId(row, copies.ids);
    seeds.push_back({distinct.points[row % 10], std::nullopt});
  }
  const Scene scene = SceneOf(metric_, {copies});
  const auto traversal = NewLazyTraversal(meter_, scene.snapshot, seeds);
  EXPECT_EQ(PicksOf(scene.snapshot, *traversal, 3), PlainOrder(scene, seeds, 3));
  // Screening scores all pairs once, and checking must not do it again.
  EXPECT_LT(meter_.evaluations(), 2000 * 2000 * 11 / 10);
}

TEST_F(ScanOrderTest, HausdorffOfTextsUsesTheirSketch) {
  const Metric edits({MetricKind::kLevenshtein, 0, Dtype::kNone});
  PointTable words{Column(), NewIdColumn(IdType::kUint)};
  for (Row row = 0; row < 2000; ++row) {
    std::string word(8, ' ');
    for (char& letter : word) letter = static_cast<char>('a' + Below(random_, 26));
    words.points.Append(word);
    AppendUintId(row, words.ids);
  }
  const Scene scene = SceneOf(edits, {words});
  Meter meter(edits);
  const auto witness = Ok(DirectedHausdorff(meter, scene.snapshot, scene.snapshot, 0));
  EXPECT_EQ(witness.value_or(Witness{.nearest = {1}}).nearest.distance, 0);
  EXPECT_LT(meter.evaluations(), 10 * 2000);
}

TEST_F(ScanOrderTest, AnOrderThatIsStoppedGivesNoAnswer) {
  const Scene scene = SceneOf(metric_, {Embeddings().Table(metric_, 5000, random_)});
  for (const int checks : {0, 3, 30}) {
    std::atomic<int> left = checks;
    Meter meter(metric_, [&] { return left-- > 0 ? absl::OkStatus() : absl::CancelledError(); });
    EXPECT_TRUE(absl::IsCancelled(
        ExactOrder(meter, scene.snapshot, FirstSite(scene.snapshot), {}).status()));
  }
}

}  // namespace

}  // namespace farpoint::test
