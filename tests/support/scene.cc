#include "tests/support/scene.h"

#include "server/builder/segment_builder.h"
#include "tests/support/expect.h"

namespace farpoint::test {
namespace {

// Keeps at least one row.
std::shared_ptr<const VersionedRowSet> RandomExclusions(Row size, Random& random) {
  const size_t percent = std::array<size_t, 4>{0, 0, 20, 95}[Below(random, 4)];
  if (percent == 0) return nullptr;
  RowSet excluded(size);
  const Row kept = Below(random, size);
  for (Row row = 0; row < size; ++row) {
    if (row != kept && Below(random, 100) < percent) excluded.Insert(row);
  }
  return std::make_shared<VersionedRowSet>(excluded);
}

Scene SceneOf(const Snapshot& snapshot) {
  Scene scene{snapshot, {}};
  for (const PointRef point : snapshot.AllPoints())
    scene.points[std::string(snapshot.IdOf(point))] = snapshot.PointOf(point);
  return scene;
}

}  // namespace

std::vector<Hit> Scene::HitsOf(std::span<const Neighbor> neighbors) const {
  std::vector<Hit> hits;
  for (const auto& [distance, point] : neighbors)
    hits.push_back({std::string(snapshot.IdOf(point)), distance});
  return hits;
}

std::vector<Step> Scene::StepsOf(const GreedyAnswer& answer) const {
  std::vector<Step> steps;
  for (const Ranked& ranked : answer.points) {
    steps.push_back({std::string(snapshot.IdOf(ranked.point)), ranked.insertion_distance,
                     std::string(snapshot.IdOf(answer.points[ranked.predecessor].point))});
  }
  return steps;
}

Scene RandomScene(const Space& space, Shape shape, size_t largest, Random& random) {
  Snapshot snapshot{Metric(space), {}};
  Meter meter(snapshot.metric);
  BuildOptions options{.strategy =
                           Below(random, 2) == 0 ? MergeStrategy::kAuto : MergeStrategy::kLinear};
  if (Below(random, 4) == 0) options.construct.budget = 6;

  for (size_t left = 1 + Below(random, 4); left > 0; --left) {
    const PointTable table =
        RandomTable(snapshot.metric, shape, 1 + Below(random, largest), random, left * largest);
    snapshot.parts.push_back(
        {Ok(BuildSegment(meter, table, options)), RandomExclusions(table.size(), random)});
    if (Below(random, 3) == 0) {
      const auto refinement = static_cast<Refinement>(1 + Below(random, 3));
      snapshot.parts = {{Ok(JoinSegments(meter, snapshot, refinement, options)), nullptr}};
    }
  }
  return SceneOf(snapshot);
}

Scene SceneOfSizes(const Space& space, Shape shape, std::span<const size_t> sizes, Random& random) {
  Snapshot snapshot{Metric(space), {}};
  Meter meter(snapshot.metric);
  size_t first_id = 0;
  for (const size_t size : sizes) {
    const PointTable table = RandomTable(snapshot.metric, shape, size, random, first_id);
    snapshot.parts.push_back({Ok(BuildForSearch(meter, table)), RandomExclusions(size, random)});
    first_id += size;
  }
  return SceneOf(snapshot);
}

}  // namespace farpoint::test
