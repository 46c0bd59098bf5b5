// The paper's invariants and bounds, on every shape and in every kind of space.
#include <oneapi/tbb/task_arena.h>

#include "server/greedy/audit.h"
#include "tests/support/brute_force.h"
#include "tests/support/pieces.h"
#include "tests/support/shapes.h"

namespace farpoint::test {
namespace {

using testing::IsEmpty;

std::vector<Constants> SomeConstants() {
  return {Constants(), Constants::ForMerge(), WithLeastBuckets({3, 3.5, 1.1, 1.1}),
          WithLeastBuckets({2, 2.1, 1, 1.498})};
}

class GreedyTest : public testing::TestWithParam<Space> {
 protected:
  void ForEachTable(size_t size, const std::function<void(const PointTable&)>& check) {
    for (const Shape shape : kShapes) {
      for (int seed = 0; seed < 2 && !HasFailure(); ++seed) {
        SCOPED_TRACE(testing::Message()
                     << "shape " << static_cast<int>(shape) << ", seed " << seed);
        random_.seed(seed);
        check(RandomTable(metric_, shape, size, random_));
      }
    }
  }

  // Loose points, two halves, a very unequal pair, and many trees at once.
  std::vector<Forest> ForestsOn(const PointTable& table) const {
    const Row n = table.size();
    return {LoosePoints(table), ForestOfPieces(metric_, table, {n / 2, n}, Constants()),
            ForestOfPieces(metric_, table, {n - 2, n}, Constants::ForMerge()),
            ForestOfPieces(metric_, table, {1, n / 5, n / 3, n / 2, n}, Constants::ForMerge())};
  }

  void ExpectInvariantsAtEveryStep(const Forest& forest, const Constants& constants) {
    Clarkson clarkson(meter_, forest, constants, std::array{forest.SmallestId()});
    for (std::set<CellId> parked; clarkson.next_cell(); clarkson.InsertNext()) {
      ASSERT_THAT(BrokenInvariants(metric_, forest, clarkson, constants), IsEmpty());
      for (CellId cell = 0; cell < clarkson.diagram().cell_count(); ++cell) {
        if (clarkson.queue().IsOnBackburner(cell)) {
          parked.insert(cell);
        } else if (parked.erase(cell) > 0) {
          ASSERT_THAT(clarkson.diagram().graph().Neighbors(cell), IsEmpty())
              << "it left the backburner";
        }
      }
    }
    EXPECT_THAT(BrokenInvariants(metric_, forest, clarkson, constants), IsEmpty());
  }

  Metric metric_{GetParam()};
  Meter meter_{metric_};
  Random random_;
};

TEST_P(GreedyTest, InvariantsHoldAtEveryStep) {
  ForEachTable(36, [&](const PointTable& table) {
    for (const Forest& forest : ForestsOn(table)) {
      for (const Constants& constants : SomeConstants())
        ExpectInvariantsAtEveryStep(forest, constants);
    }
  });
}

TEST_P(GreedyTest, TreesKeepTheirClaims) {
  ForEachTable(80, [&](const PointTable& table) {
    for (const Forest& forest : ForestsOn(table)) {
      for (const Constants& constants : SomeConstants()) {
        const GreedyTree tree = Ok(RunClarkson(meter_, forest, constants, kNoBudget));
        Ok(Audit(meter_, tree, table.points, table.ids));
        EXPECT_THAT(BrokenClaims(metric_, table, tree, constants), IsEmpty());
        EXPECT_LE(PredecessorFactorOf(metric_, table.points,
                                      ConstructionOrder(metric_, forest, constants)),
                  constants.cell_approximation * (1 + 1e-9));
      }
    }
  });
}

TEST_P(GreedyTest, RefiningMeetsItsBounds) {
  ForEachTable(100, [&](const PointTable& table) {
    PointMap points;
    AddAll(table, points);
    const std::vector<Step> exact = ScanOrder(metric_, points);
    for (const Forest& forest : ForestsOn(table)) {
      const std::vector<Insertion> order =
          HeapOrderOf(Ok(Refine(meter_, forest, Precision::kExact)), table.ids);
      std::vector<Step> steps;
      steps.reserve(order.size());
      for (const auto& [row, predecessor, distance] : order) {
        steps.push_back({std::string(table.ids[row]), distance,
                         std::string(table.ids[order[predecessor].row])});
      }
      ASSERT_EQ(steps, exact);
      const GreedyTree near = Ok(Refine(meter_, forest, Precision::kNearExact));
      EXPECT_LE(GreedyFactorOf(metric_, table.points, HeapOrderOf(near, table.ids)),
                1 + 1.0 / table.size() + 1e-9);
    }
  });
}

TEST_P(GreedyTest, ASpentBudgetLeavesAValidBallTree) {
  const PointTable table = RandomTable(metric_, Shape::kUniform, 600, random_);
  const GreedyTree tree = Ok(Build(meter_, table.points, table.ids, {.budget = 2}));
  EXPECT_LT(meter_.evaluations(), 70 * table.size());
  EXPECT_EQ(tree.guarantee.greedy_factor, kInfinity);
  Ok(Audit(meter_, tree, table.points, table.ids));

  PointMap points;
  AddAll(table, points);
  const std::vector<Step> exact = ScanOrder(metric_, points, tree.guarantee.exact_prefix);
  const std::vector<Insertion> order = HeapOrderOf(tree, table.ids);
  ASSERT_GT(exact.size(), 1);
  for (size_t rank = 0; rank < exact.size(); ++rank)
    EXPECT_EQ(table.ids[order[rank].row], exact[rank].id);
}

INSTANTIATE_TEST_SUITE_P(AllSpaces, GreedyTest, testing::ValuesIn(AllSpaces()),
                         [](const auto& info) { return TestName(info.param); });

constexpr Space kPlane{MetricKind::kEuclidean, 2, Dtype::kF64};

TEST(MergeTest, AChainOfAThousandMergesLosesNoQuality) {
  for (const Space& space : {kPlane, Space{MetricKind::kManhattan, 2, Dtype::kF32}}) {
    const Metric metric(space);
    Meter meter(metric);
    Random random(7);
    const PointTable table = RandomTable(metric, Shape::kUniform, 1001, random);
    GreedyTree tree;
    for (Row row = 0; row < table.size(); ++row) {
      Forest forest;
      if (row > 0) forest.AddTree(tree, table.points, table.ids, std::identity());
      forest.AddPoint(table.points[row], table.ids[row], row);
      tree = Ok(Merge(meter, forest));
    }
    EXPECT_THAT(BrokenClaims(metric, table, tree, Constants::ForMerge()), IsEmpty());
  }
}

TEST(MergeTest, CostPerPointDoesNotGrowWithSizeOrSpread) {
  const Metric metric(kPlane);
  const auto cost = [&](Shape shape, Row size) {
    Random random(1);
    const PointTable table = RandomTable(metric, shape, size, random);
    Meter meter(metric);
    Ok(Merge(meter, ForestOfPieces(metric, table, {size / 2, size}, Constants())));
    return static_cast<double>(meter.evaluations()) / size;
  };
  const double small = cost(Shape::kUniform, 4000);
  EXPECT_LT(cost(Shape::kUniform, 40'000), 1.15 * small);
  EXPECT_LT(cost(Shape::kSpread, 20'000), 1.15 * small);
}

TEST(BuildTest, ExtremeSpreadTakesTheMergingRoute) {
  const Metric metric(kPlane);
  Random random(3);
  const PointTable table = RandomTable(metric, Shape::kSpread, 5000, random);
  Meter meter(metric);
  const GreedyTree tree = Ok(Build(meter, table.points, table.ids));
  EXPECT_EQ(tree.guarantee.greedy_factor, Constants::ForMerge().greedy_factor());
  Meter exact(metric);
  Ok(RunClarkson(exact, LoosePoints(table), Constants(), kNoBudget));
  EXPECT_LT(meter.evaluations(), exact.evaluations());
}

TEST(BuildTest, StopsWhenTold) {
  const Metric metric(kPlane);
  Random random(3);
  const PointTable table = RandomTable(metric, Shape::kUniform, 20'000, random);
  Meter meter(metric, [] { return absl::DeadlineExceededError("late"); });
  EXPECT_TRUE(absl::IsDeadlineExceeded(Build(meter, table.points, table.ids).status()));
  EXPECT_LT(meter.evaluations(), 4 * table.size());
}

}  // namespace
}  // namespace farpoint::test
