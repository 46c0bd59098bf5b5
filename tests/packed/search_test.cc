// Full groups of queries on trees of several levels, with answers of every length that a shortlist
// treats differently: held, trimmed and spilled.
#include <hwy/targets.h>

#include "server/packed/route.h"
#include "tests/support/expect.h"
#include "tests/support/scene.h"

namespace farpoint::test {
namespace {

class PackedSearchTest : public testing::TestWithParam<Space> {
 protected:
  ~PackedSearchTest() override { hwy::SetSupportedTargetsForTest(0); }

  void Check(const SearchOptions& options) const {
    SCOPED_TRACE(testing::Message() << "k " << options.k << ", radius " << options.max_distance);
    Meter meter(scene_.snapshot.metric);
    std::vector<std::vector<Neighbor>> found(group_.size());
    SearchGroup(meter, scene_.snapshot, group_, options, found);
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
  const Metric metric(GetParam());
  Random random(1);
  for (const Shape shape : kShapes) {
    SCOPED_TRACE(static_cast<int>(shape));
    scene_ = RandomScene(GetParam(), shape, 12'000, random);
    // Half lie among the points, and half anywhere.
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
        Check({.k = k});
        Check({.max_distance = nearest_[0][std::min(k, nearest_[0].size() - 1)].distance});
      }
    }
    hwy::SetSupportedTargetsForTest(0);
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
