// Every query on random snapshots, against the brute force.
#include <hwy/targets.h>

#include "server/query/farthest.h"
#include "server/query/hausdorff.h"
#include "server/query/search.h"
#include "tests/support/expect.h"
#include "tests/support/scene.h"

namespace farpoint::test {
namespace {

class QueryTest : public testing::TestWithParam<Space> {
 protected:
  void TearDown() override { hwy::SetSupportedTargetsForTest(0); }

  // Each SIMD target that the machine has takes its turn, the scalar one among them.
  void ForEachScene(size_t largest, const std::function<void()>& check) {
    const std::vector<int64_t> targets = SimdTargets();
    for (const Shape shape : kShapes) {
      for (size_t seed = 0; seed < std::max<size_t>(4, targets.size()); ++seed) {
        const int64_t target = targets[seed % targets.size()];
        SCOPED_TRACE(testing::Message() << "shape " << static_cast<int>(shape) << ", seed " << seed
                                        << ", " << hwy::TargetName(target));
        hwy::SetSupportedTargetsForTest(target);
        random_.seed(seed * 100 + static_cast<int>(shape));
        scene_ = RandomScene(GetParam(), shape, seed == 0 ? 4 : largest, random_);
        queries_ = RandomTable(metric(), shape, 6, random_).points;
        check();
        if (HasFailure()) return;
      }
    }
  }

  const Metric& metric() const { return scene_.snapshot.metric; }

  std::vector<Hit> Find(Point query, const SearchOptions& options) {
    Meter meter(metric());
    std::vector<Neighbor> found;
    Search(meter, scene_.snapshot, query, options, found);
    return scene_.HitsOf(found);
  }

  GreedyAnswer Ask(const GreedyQuery& query, OrderCache& cache) {
    Meter meter(metric());
    return Ok(Answer(meter, scene_.snapshot, cache, query));
  }
  GreedyAnswer Ask(const GreedyQuery& query) {
    OrderCache cache;
    return Ask(query, cache);
  }

  // A query on so few points is always answered exactly, so this asks for the sample itself.
  GreedyAnswer AskSample(OrderLimit limit) {
    Meter meter(metric());
    const PointRef first = scene_.snapshot.SmallestId();
    --limit.count;
    const auto order = std::make_shared<Order>(Ok(ApproximateOrder(
        meter, scene_.snapshot, std::array{Site{scene_.snapshot.PointOf(first), first}}, limit)));
    order->points.insert(order->points.begin(), {first, 0, kInfinity});
    return {order, order->points, order->covering_radius, order->next_distance / 2};
  }

  Random random_;
  Scene scene_{{Metric(GetParam()), {}}, {}};
  Column queries_;
};

TEST_P(QueryTest, NearestAndWithinAreExact) {
  ForEachScene(700, [&] {
    for (Row row = 0; row < queries_.size(); ++row) {
      const Point query = queries_[row];
      for (const size_t k : {1, 2, 10, 16, 17, 300, 5000}) {
        const std::vector<Hit> expected = ScanNearest(metric(), scene_.points, query, k);
        ASSERT_EQ(Find(query, {.k = k}), expected) << "k " << k;
        const double radius = expected.back().distance;
        ASSERT_EQ(Find(query, {.max_distance = radius}),
                  ScanNearest(metric(), scene_.points, query, kAll, radius));
      }
    }
  });
}

TEST_P(QueryTest, GroupsCountsAndFarthestAreExact) {
  ForEachScene(GetParam().dimension == 3 ? 3000 : 300, [&] {
    Meter meter(metric());
    std::vector<Point> group(queries_.size());
    for (Row row = 0; row < group.size(); ++row) group[row] = queries_[row];
    std::vector<std::vector<Neighbor>> found(group.size());
    const size_t k = 1 + Below(random_, 20);
    SearchGroup(meter, scene_.snapshot, group, {.k = k}, found);
    for (size_t i = 0; i < group.size(); ++i) {
      std::vector<Hit> all = ScanNearest(metric(), scene_.points, group[i], kAll);
      ASSERT_EQ(scene_.HitsOf(found[i]),
                std::vector(all.begin(), all.begin() + std::min(k, all.size())));
      const double radius = all[Below(random_, all.size())].distance;
      ASSERT_EQ(CountWithin(meter, scene_.snapshot, group[i], radius),
                std::ranges::count_if(all, [&](const Hit& hit) { return hit.distance <= radius; }));
      std::ranges::stable_sort(all, std::greater(), &Hit::distance);
      all.resize(std::min(k, all.size()));
      ASSERT_EQ(scene_.HitsOf(FindFarthest(meter, scene_.snapshot, group[i], k)), all);
    }
  });
}

TEST_P(QueryTest, HausdorffIsExactOrKeepsItsBound) {
  ForEachScene(100, [&] {
    const Scene other = RandomScene(GetParam(), kShapes[Below(random_, 2)], 100, random_);
    const auto [remote, nearest] = ScanHausdorff(metric(), scene_.points, other.points);
    Meter meter(metric());
    const auto witness = [&](double epsilon) {
      return Ok(DirectedHausdorff(meter, scene_.snapshot, other.snapshot, epsilon))
          .value_or(Witness());
    };
    EXPECT_EQ(scene_.snapshot.IdOf(witness(0).remote), remote);
    EXPECT_EQ(other.HitsOf(std::array{witness(0).nearest})[0], nearest);
    EXPECT_THAT(nearest.distance, testing::AllOf(testing::Ge(witness(0.5).nearest.distance),
                                                 testing::Le(1.5 * witness(0.5).nearest.distance)));
  });
}

TEST_P(QueryTest, EpsilonKeepsItsBound) {
  constexpr double kEpsilon = 0.5;
  ForEachScene(300, [&] {
    for (Row row = 0; row < queries_.size(); ++row) {
      const std::vector<Hit> exact = ScanNearest(metric(), scene_.points, queries_[row], 10);
      const std::vector<Hit> found = Find(queries_[row], {.k = 10, .epsilon = kEpsilon});
      ASSERT_EQ(found.size(), exact.size());
      for (size_t i = 0; i < found.size(); ++i)
        EXPECT_LE(found[i].distance, exact[i].distance * (1 + kEpsilon));

      const double radius = exact.back().distance;
      EXPECT_THAT(Find(queries_[row], {.max_distance = radius, .epsilon = kEpsilon}),
                  testing::IsSupersetOf(ScanNearest(metric(), scene_.points, queries_[row], 10,
                                                    radius / (1 + kEpsilon))));
    }
  });
}

TEST_P(QueryTest, OrderIsExactFromAnyStart) {
  ForEachScene(200, [&] {
    ASSERT_EQ(scene_.StepsOf(Ask({})), ScanOrder(metric(), scene_.points));
    const PointRef start = scene_.snapshot.AllPoints()[Below(random_, scene_.points.size())];
    ASSERT_EQ(scene_.StepsOf(Ask({.limit = {.count = 30}, .start = start})),
              ScanOrder(metric(), scene_.points, 30, std::string(scene_.snapshot.IdOf(start))));
  });
}

TEST_P(QueryTest, PrefixesAndNetsAreExactWithAndWithoutTheCache) {
  ForEachScene(100, [&] {
    const std::vector<Step> order = ScanOrder(metric(), scene_.points);
    OrderCache cache;
    for (int round = 0; round < 6; ++round) {
      const size_t k = 1 + Below(random_, order.size());
      const GreedyAnswer prefix = Ask({.limit = {.count = k}}, cache);
      ASSERT_EQ(scene_.StepsOf(prefix), ScanOrder(metric(), scene_.points, k));
      ASSERT_EQ(prefix.covering_radius,
                ScanCoveringRadius(metric(), scene_.points, scene_.StepsOf(prefix)));
      EXPECT_EQ(prefix.lower_bound, prefix.covering_radius / 2);

      const double radius = round == 0 ? 0 : order[Below(random_, order.size())].insertion_distance;
      std::vector<Step> net = scene_.StepsOf(Ask({.limit = {.radius = radius}}, cache));
      ASSERT_EQ(net, ScanOrder(metric(), scene_.points, net.size()));
      EXPECT_LE(ScanCoveringRadius(metric(), scene_.points, net), radius);
      if (net.size() > 1) {
        EXPECT_GT(ScanClosestPair(metric(), scene_.points, net), radius);
      }
    }
  });
}

TEST_P(QueryTest, ApproximateAnswersCarryTrueBounds) {
  ForEachScene(200, [&] {
    for (const size_t k : {1, 3, 20, 1000}) {
      const GreedyAnswer answer = AskSample({.count = k});
      const std::vector<Step> centers = scene_.StepsOf(answer);
      ASSERT_EQ(centers.size(), std::min(k, scene_.points.size()));
      EXPECT_GE(answer.covering_radius, ScanCoveringRadius(metric(), scene_.points, centers));
      // The exact order's centers are one solution, so the best is no worse.
      const double radius =
          ScanCoveringRadius(metric(), scene_.points, ScanOrder(metric(), scene_.points, k));
      EXPECT_LE(answer.lower_bound, radius * (1 + 1e-9));

      const GreedyAnswer net = AskSample({.radius = radius});
      EXPECT_LE(net.covering_radius, radius);
      EXPECT_LE(ScanCoveringRadius(metric(), scene_.points, scene_.StepsOf(net)),
                net.covering_radius);
      EXPECT_GT(ScanClosestPair(metric(), scene_.points, scene_.StepsOf(net)),
                kNetSeparation * radius);
    }
  });
}

INSTANTIATE_TEST_SUITE_P(AllSpaces, QueryTest, testing::ValuesIn(AllSpaces()),
                         [](const auto& info) { return TestName(info.param); });

}  // namespace
}  // namespace farpoint::test
