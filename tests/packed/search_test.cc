// Full groups of queries and lone ones, on trees of several levels, with answers of every length
// that a shortlist treats differently: held, trimmed and spilled.
#include <hwy/targets.h>

#include "server/packed/route.h"
#include "tests/support/expect.h"
#include "tests/support/scene.h"

namespace farpoint::test {
namespace {

class PackedSearchTest : public testing::TestWithParam<Space> {
 protected:
  ~PackedSearchTest() override { hwy::SetSupportedTargetsForTest(0); }

  // Searches for `at_once` queries at a time. Half lie among the points, and half anywhere.
  void CheckEveryLength(Shape shape, size_t at_once, Random& random) {
    SCOPED_TRACE(static_cast<int>(shape));
    const Metric metric(GetParam());
    const Column near = RandomTable(metric, shape, PackedRoute::kSearchGroup / 2, random).points;
    const Column far = RandomTable(metric, Shape::kUniform, near.size(), random).points;
    group_.clear();
    for (Row row = 0; row < near.size(); ++row) group_.insert(group_.end(), {near[row], far[row]});
    nearest_.clear();
    for (const Point query : group_)
      nearest_.push_back(ScanNearest(metric, scene_.points, query, kAll));

    for (const int64_t target : SimdTargets()) {
      hwy::SetSupportedTargetsForTest(target);
      for (const size_t k : {1, 10, 16, 17, 33, 130, 1100}) {
        Check({.k = k}, at_once);
        Check({.max_distance = nearest_[0][std::min(k, nearest_[0].size() - 1)].distance}, at_once);
      }
    }
    hwy::SetSupportedTargetsForTest(0);
  }

  void Check(const SearchOptions& options, size_t at_once) const {
    SCOPED_TRACE(testing::Message() << "k " << options.k << ", radius " << options.max_distance);
    Meter meter(scene_.snapshot.metric);
    std::vector<std::vector<Neighbor>> found(group_.size());
    for (size_t first = 0; first < group_.size(); first += at_once) {
      SearchGroup(meter, scene_.snapshot, std::span(group_).subspan(first, at_once), options,
                  std::span(found).subspan(first, at_once));
    }
    for (size_t query = 0; query < group_.size(); ++query) {
      std::vector<Hit> expected;
      for (const Hit& hit : nearest_[query]) {
        if (expected.size() == options.k || hit.distance > options.max_distance) break;
        expected.push_back(hit);
      }
      ASSERT_EQ(scene_.HitsOf(found[query]), expected) << query;
    }
  }

  Scene scene_{{Metric(GetParam())}};
  std::vector<Point> group_;
  std::vector<std::vector<Hit>> nearest_;  // All points, for each query.
};

TEST_P(PackedSearchTest, AnswersOfEveryLengthAreExact) {
  Random random(1);
  for (const Shape shape : kShapes) {
    scene_ = RandomScene(GetParam(), shape, 12'000, random);
    CheckEveryLength(shape, PackedRoute::kSearchGroup, random);
  }
}

// More parts than are swept side by side, with layouts of one to three levels among each other.
TEST_P(PackedSearchTest, LoneQueriesOfManyPartsAreExact) {
  Random random(2);
  for (const Shape shape : kShapes) {
    std::vector<size_t> sizes{9000, 9000, 3000};
    while (sizes.size() < 50) sizes.push_back(1 + Below(random, size_t{1} << Below(random, 11)));
    std::ranges::shuffle(sizes, random);
    scene_ = SceneOfSizes(GetParam(), shape, sizes, random);
    CheckEveryLength(shape, /*at_once=*/1, random);
  }
}

INSTANTIATE_TEST_SUITE_P(, PackedSearchTest,
                         testing::Values(Space{MetricKind::kEuclidean, 3, Dtype::kF32},
                                         Space{MetricKind::kEuclidean, 5, Dtype::kF64},
                                         Space{MetricKind::kHaversine, 2, Dtype::kF64}),
                         [](const auto& info) { return TestName(info.param); });

TEST(DistancesAtTest, GivesTheBitsOfDistanceAtOnBothSidesOfAShortChord) {
  std::vector<double> scores{0, 1e-300, kShortChord * kShortChord, 1.0 / 256, 2, 4};
  for (double chord = 1e-9; chord < 2; chord *= 1.01) scores.push_back(chord * chord);
  for (const MetricKind kind : {MetricKind::kHaversine, MetricKind::kAngular}) {
    const Metric metric({kind, 2, Dtype::kF64});
    std::vector<double> distances(scores.size());
    metric.DistancesAt(scores, distances.data());
    for (size_t i = 0; i < scores.size(); ++i)
      ASSERT_EQ(distances[i], metric.DistanceAt(scores[i])) << scores[i];
  }
}

}  // namespace
}  // namespace farpoint::test
