// Where the paper as printed goes wrong. Each test shows the printed claim failing, or its input
// coming out right; docs/algorithms.md lists the corrections.
#include <cmath>

#include "tests/support/pieces.h"
#include "tests/support/shapes.h"

namespace farpoint::test {
namespace {

using testing::IsEmpty;

class CounterexampleTest : public testing::Test {
 protected:
  static PointTable Geometric() {
    std::vector<double> positions{0};
    for (int i = 0; i < 40; ++i) positions.push_back(0.9094 * std::pow(0.6677, i));
    return LineTable(positions);
  }

  GreedyTree TreeOn(const PointTable& table, const Constants& constants) {
    return Ok(RunClarkson(meter_, LoosePoints(table), constants, kNoBudget));
  }

  // A run that the constants `lazy_` allow, though Clarkson would choose another: each point moves
  // as soon as it may, and the newest cell goes next, for it is always within c of the largest.
  GreedyTree EagerTreeOn(const PointTable& table) {
    const Forest forest = LoosePoints(table);
    VoronoiDiagram diagram(meter_, forest, {.lazy_move = 2, .cell_approximation = 2}, 0);
    std::vector<Insertion> insertions{{0, 0, kInfinity}};
    while (insertions.size() < table.size()) {
      CellId cell = diagram.cell_count() - 1;
      while (diagram.IsFinished(cell)) --cell;
      EXPECT_LE(diagram.radius(0), lazy_.bucket_ratio * diagram.radius(cell));
      insertions.push_back(
          {diagram.farthest(cell).node.center, cell, diagram.farthest(cell).distance});
      diagram.InsertFarthest(cell);
    }
    return AssembleTree(meter_, insertions, [&](Row row) { return table.points[row]; }, kNoBudget);
  }

  // Whether one of a few small inputs passes `test`.
  bool SomeTable(Shape shape, const std::function<bool(const PointTable&)>& test) const {
    for (int seed = 0; seed < 50; ++seed) {
      Random random(seed);
      if (test(RandomTable(metric_, shape, 100, random))) return true;
    }
    return false;
  }

  bool SomeNode(const Constants& constants,
                const std::function<bool(const GreedyTree&, Node)>& test) {
    return SomeTable(Shape::kUniform, [&](const PointTable& table) {
      const GreedyTree tree = Ok(RunClarkson(
          meter_, ForestOfPieces(metric_, table, {50, 100}, constants), constants, kNoBudget));
      for (Position center = 0; center < tree.size(); ++center) {
        for (Node node = tree.Subtree(center); !node.IsLeaf(); node = tree.Left(node)) {
          if (test(tree, node)) return true;
        }
      }
      return false;
    });
  }

  const Metric metric_{kLine};
  Meter meter_{metric_};
  const Constants merge_ = Constants::ForMerge();
  const Constants lazy_ = WithLeastBuckets(
      {.lazy_move = 2, .cell_approximation = 2.1, .tidy = 1, .bucket_ratio = 1.498});
};

TEST_F(CounterexampleTest, RefineKeepsTheEdgesThatHiddenPointsNeed) {
  const PointTable table = LineTable({98, 21, 64, 49, 65});
  for (const Constants& constants : {Constants(), merge_, lazy_}) {
    const Forest forest = ForestOfPieces(metric_, table, {5}, constants);
    const std::vector<Insertion> order =
        HeapOrderOf(Ok(Refine(meter_, forest, Precision::kNearExact)), table.ids);
    EXPECT_LE(GreedyFactorOf(metric_, table.points, order), 1.2);
  }
  const std::vector<Insertion> as_printed{{0}, {1}, {3}, {4}, {2}};
  EXPECT_NEAR(GreedyFactorOf(metric_, table.points, as_printed), 1.214, 0.001);
}

TEST_F(CounterexampleTest, TheSplitDistanceDoesNotBoundHiddenPoints) {
  EXPECT_TRUE(SomeNode(merge_, [](const GreedyTree& tree, Node node) {
    return tree.Radius(node) > tree.insertion_distances[node.begin];
  }));
}

TEST_F(CounterexampleTest, InsertionDistancesRiseAmongSiblings) {
  EXPECT_TRUE(SomeNode(merge_, [](const GreedyTree& tree, Node node) {
    const Node left = tree.Left(node);
    return !left.IsLeaf() &&
           tree.insertion_distances[left.begin] > tree.insertion_distances[node.begin];
  }));
}

TEST_F(CounterexampleTest, SplittingANodeCanRaiseItsKey) {
  EXPECT_TRUE(SomeNode(Constants(), [](const GreedyTree& tree, Node node) {
    return tree.insertion_distances[node.begin] + tree.Radius(tree.Right(node)) >
           1.1 * tree.Radius(node);
  }));
}

TEST_F(CounterexampleTest, PredecessorsAreNotApproximateInHeapOrder) {
  const Metric plane({MetricKind::kEuclidean, 2, Dtype::kF64});
  Meter meter(plane);
  Random random(364);
  const PointTable table = RandomTable(plane, Shape::kUniform, 100, random);
  const Constants loose = WithLeastBuckets({2, 2.1, 1.4, 1.4});
  const Forest forest = ForestOfPieces(plane, table, {50, 100}, loose);
  const GreedyTree tree = Ok(RunClarkson(meter, forest, loose, kNoBudget));
  EXPECT_GT(PredecessorFactorOf(plane, table.points, HeapOrderOf(tree, table.ids)), 2.1);
  EXPECT_LE(PredecessorFactorOf(plane, table.points, ConstructionOrder(plane, forest, loose)), 2.1);
}

TEST_F(CounterexampleTest, TheRadiusBoundNeedsTheScalingNotAlpha) {
  const PointTable table = Geometric();
  const GreedyTree tree = EagerTreeOn(table);
  EXPECT_THAT(BrokenClaims(metric_, table, tree, lazy_), IsEmpty());
  double most = 0;
  for (Position center = 1; center < tree.size(); ++center) {
    for (Node node = tree.Subtree(center); !node.IsLeaf(); node = tree.Left(node)) {
      most = std::max(most, tree.Radius(node) / tree.insertion_distances[center]);
    }
  }
  EXPECT_GT(most, 1 / (lazy_.lazy_move - 1));
}

TEST_F(CounterexampleTest, StrongPackingNeedsMoreThanTheGoldenRatio) {
  const auto packing = [](const Constants& constants, double gamma) {
    const double alpha = constants.lazy_move;
    const double beta = constants.cell_approximation;
    return (alpha * alpha - alpha * gamma - gamma) /
           ((alpha - gamma) * (alpha + 1) * beta * (beta + 1));
  };
  const PointTable table = Geometric();
  EXPECT_LT(StrongPackingOf(metric_, table.points, EagerTreeOn(table)), packing(lazy_, 1));

  const Constants wide = WithLeastBuckets({3, 3.5, 1.1, 1.1});
  for (const Shape shape : kShapes) {
    EXPECT_FALSE(SomeTable(shape, [&](const PointTable& points) {
      return StrongPackingOf(metric_, points.points, TreeOn(points, wide)) <
             packing(wide, wide.heap_factor());
    }));
  }
}

TEST_F(CounterexampleTest, WithFewBucketsCellsLeaveTheBackburnerWithNeighbors) {
  Constants few = merge_;
  few.bucket_count = 3;
  EXPECT_TRUE(SomeTable(Shape::kUniform, [&](const PointTable& table) {
    const Forest forest = LoosePoints(table);
    Clarkson clarkson(meter_, forest, few, std::array{forest.SmallestId()});
    for (std::set<CellId> parked; const std::optional<CellId> next = clarkson.next_cell();
         clarkson.InsertNext()) {
      if (parked.erase(*next) > 0 && !clarkson.diagram().graph().Neighbors(*next).empty())
        return true;
      for (CellId cell = 0; cell < clarkson.diagram().cell_count(); ++cell) {
        if (clarkson.queue().IsOnBackburner(cell)) parked.insert(cell);
      }
    }
    return false;
  }));
  EXPECT_TRUE(Fails(CheckMergeConstants(few), kInvalidField, "here 28 to"));
}

TEST_F(CounterexampleTest, ConstructionOrderIsNotGreedy) {
  EXPECT_TRUE(SomeTable(Shape::kClusters, [&](const PointTable& table) {
    return GreedyFactorOf(metric_, table.points,
                          ConstructionOrder(metric_, LoosePoints(table), merge_)) >
           merge_.greedy_factor();
  }));
}

TEST_F(CounterexampleTest, ATieStaysAndCopiesComeLast) {
  const PointTable table = LineTable({0, 2, 1, 2, 0});
  std::vector<std::tuple<Row, uint32_t, double>> order;
  for (const auto& [row, predecessor, distance] :
       HeapOrderOf(TreeOn(table, Constants()), table.ids))
    order.emplace_back(row, predecessor, distance);
  EXPECT_EQ(order,
            (decltype(order){{0, 0, kInfinity}, {1, 0, 2}, {2, 0, 1}, {3, 1, 0}, {4, 0, 0}}));
}

}  // namespace
}  // namespace farpoint::test
