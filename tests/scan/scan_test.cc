#include "tests/support/expect.h"
#include "tests/support/scene.h"

namespace farpoint::test {
namespace {

// Enough rows that a walk has a budget to spend, and a scan several rounds.
TEST(ScanTest, WalksAndScansAgreeOnLargeSegments) {
  for (const Space& space : {Space{MetricKind::kEuclidean, 17, Dtype::kF32},
                             Space{MetricKind::kHamming, 64, Dtype::kNone},
                             Space{MetricKind::kLevenshtein, 0, Dtype::kNone}}) {
    for (const Shape shape : {Shape::kClusters, Shape::kCircle}) {
      Random random(1);
      const Scene scene = RandomScene(space, shape, 4000, random);
      Meter meter(scene.snapshot.metric);
      for (auto stored = scene.points.begin(); std::distance(stored, scene.points.end()) > 500;
           std::advance(stored, 500)) {
        std::vector<Neighbor> found;
        Search(meter, scene.snapshot, stored->second, {.k = 3}, found);
        EXPECT_EQ(scene.HitsOf(found),
                  ScanNearest(meter.metric(), scene.points, stored->second, 3));
      }
    }
  }
}

}  // namespace
}  // namespace farpoint::test
