#include "server/query/survey.h"

#include <algorithm>
#include <numeric>

#include "tests/support/expect.h"
#include "tests/support/scene.h"

namespace farpoint::test {
namespace {

// The first part goes, the others lose a row in three, and the parts of `more` come. The last of
// those has no number.
std::pair<Snapshot, std::vector<uint64_t>> Changed(NumberedSnapshot tree, const Snapshot& more) {
  Snapshot later{tree.snapshot.metric, {}};
  std::vector<uint64_t> numbers;
  for (size_t index = tree.snapshot.parts.size(); index-- > 1;) {
    Part& part = later.parts.emplace_back(tree.snapshot.parts[index]);
    std::vector<Row> gone = part.Rows();
    gone.resize(gone.size() / 3);
    if (!gone.empty()) part.Exclude(gone);
    numbers.push_back(tree.numbers[index]);
  }
  later.parts.insert(later.parts.end(), more.parts.begin(), more.parts.end());
  while (numbers.size() + 1 < later.parts.size()) numbers.push_back(100 + numbers.size());
  return {later, numbers};
}

TEST(SurveyTest, ItFindsTheNearPointsOfATreeThatHasChangedSince) {
  constexpr double kSeparation = 0.03;
  const Space space{MetricKind::kEuclidean, 2, Dtype::kF64};
  const Metric metric(space);
  Meter meter(metric);
  Random random(1);
  std::array<size_t, 2> far_and_near{};
  for (int round = 0; round < 20; ++round) {
    const Snapshot tree = RandomScene(space, Shape::kUniform, 200, random).snapshot;
    std::vector<uint64_t> numbers(tree.parts.size());
    std::iota(numbers.begin(), numbers.end(), 0);
    const Column batch = RandomTable(metric, Shape::kUniform, 300, random).points;
    const Survey survey = Ok(Survey::Take(meter, {tree, numbers}, batch, kSeparation));

    const auto changed =
        Changed({tree, numbers}, RandomScene(space, Shape::kUniform, 200, random).snapshot);
    const Snapshot& later = changed.first;
    const Survey::NearPoints near = Ok(survey.NearIn(meter, {later, changed.second}, batch));
    for (Row row = 0; row < batch.size(); ++row) {
      std::vector<PointRef> expected = later.AllPoints();
      std::erase_if(expected, [&](PointRef point) {
        return metric.Distance(batch[row], later.PointOf(point)) > kSeparation;
      });
      const std::optional<PointRef> found = near[row];
      ASSERT_TRUE(found ? std::ranges::count(expected, *found) == 1 : expected.empty()) << round;
      ++far_and_near[found ? 1 : 0];
    }
  }
  EXPECT_GT(std::ranges::min(far_and_near), 500);
}

}  // namespace
}  // namespace farpoint::test
