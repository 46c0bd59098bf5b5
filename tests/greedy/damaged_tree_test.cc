// The audit and the checks of the paper's claims must be able to fail.
#include <cmath>

#include "server/greedy/audit.h"
#include "tests/support/pieces.h"
#include "tests/support/shapes.h"

namespace farpoint::test {
namespace {

using testing::Contains;
using testing::IsSupersetOf;

class DamagedTreeTest : public testing::Test {
 protected:
  absl::Status AuditAfter(const std::function<void(GreedyTree&)>& damage) {
    GreedyTree tree = sound_;
    damage(tree);
    return Audit(meter_, tree, table_.points, table_.ids).status();
  }

  // Each row under the one before.
  GreedyTree Chain() {
    std::vector<Insertion> chain{{0, 0, kInfinity}};
    for (Row row = 1; row < table_.size(); ++row)
      chain.push_back({row, row - 1, metric_.Distance(table_.points[row - 1], table_.points[row])});
    return AssembleTree(meter_, chain, [&](Row row) { return table_.points[row]; }, kNoBudget);
  }

  // All that breaks in a run under `actual`, when it is held to `claimed`.
  Broken BrokenDuring(
      const Forest& forest, const Constants& actual, const Constants& claimed,
      const std::function<void(VoronoiDiagram&)>& meddle = [](VoronoiDiagram&) {}) {
    Broken broken;
    for (Clarkson clarkson(meter_, forest, actual, std::array{forest.SmallestId()});
         clarkson.next_cell(); clarkson.InsertNext()) {
      meddle(clarkson.diagram());
      broken.merge(BrokenInvariants(metric_, forest, clarkson, claimed));
    }
    return broken;
  }

  const Metric metric_{{MetricKind::kEuclidean, 2, Dtype::kF64}};
  Meter meter_{metric_};
  Random random_{1};
  const PointTable table_ = RandomTable(metric_, Shape::kUniform, 120, random_);
  const GreedyTree sound_ = Ok(Build(meter_, table_.points, table_.ids));
};

TEST_F(DamagedTreeTest, TheAuditFindsEachKindOfDamage) {
  Ok(AuditAfter([](GreedyTree&) {}));
  EXPECT_TRUE(
      Fails(AuditAfter([](GreedyTree& tree) { tree.radii.pop_back(); }), kDataDamaged, "arrays"));
  EXPECT_TRUE(Fails(AuditAfter([](GreedyTree& tree) { tree.rows[5] = tree.rows[6]; }), kDataDamaged,
                    "repeated"));
  EXPECT_TRUE(Fails(AuditAfter([](GreedyTree& tree) { tree.ends[5] = 5; }), kDataDamaged, "nest"));
  EXPECT_TRUE(Fails(AuditAfter([](GreedyTree& tree) { tree.radii[5] = std::nan(""); }),
                    kDataDamaged, "not finite"));
  EXPECT_TRUE(Fails(AuditAfter([](GreedyTree& tree) { tree.guarantee.exact_prefix = 121; }),
                    kDataDamaged, "guarantee"));
  EXPECT_TRUE(Fails(AuditAfter([](GreedyTree& tree) { tree.insertion_distances[7] *= 1.01; }),
                    kDataDamaged, "measures"));
  EXPECT_TRUE(Fails(AuditAfter([&](GreedyTree& tree) {
                      tree = Chain();
                      tree.guarantee = sound_.guarantee;
                    }),
                    kDataDamaged, "not greedy"));
}

TEST_F(DamagedTreeTest, TheAuditFindsAnyRadiusThatIsOneBitShort) {
  for (Position position = 1; position < sound_.size(); ++position) {
    EXPECT_TRUE(Fails(AuditAfter([&](GreedyTree& tree) {
                        tree.radii[position] = std::nextafter(tree.radii[position], 0);
                      }),
                      kDataDamaged, "radius"));
  }
}

TEST_F(DamagedTreeTest, TheClaimsFailOnATreeThatIsNotGreedy) {
  GreedyTree tree = Chain();
  EXPECT_EQ(BrokenClaims(metric_, table_, tree, WithLeastBuckets({2, 2.5, 1.1, 1.1})),
            (Broken{"scaling", "radius bound", "packing", "greedy factor"}));
  EXPECT_GT(PredecessorFactorOf(metric_, table_.points, HeapOrderOf(tree, table_.ids)), 10);
  tree.radii[3] *= 2;
  EXPECT_THAT(BrokenClaims(metric_, table_, tree, Constants::ForMerge()), Contains("radius"));
}

TEST_F(DamagedTreeTest, TheInvariantsFailUnderLooserConstants) {
  EXPECT_THAT(BrokenDuring(LoosePoints(table_), Constants::ForMerge(), Constants()),
              IsSupersetOf({"cell", "heap"}));
}

TEST_F(DamagedTreeTest, TheInvariantsFailWithoutEdges) {
  const auto cut = [](VoronoiDiagram& diagram) {
    diagram.graph().Isolate(diagram.cell_count() - 1);
  };
  EXPECT_THAT(BrokenDuring(LoosePoints(table_), Constants(), Constants(), cut),
              Contains("neighbor"));
}

TEST_F(DamagedTreeTest, TheInvariantsFailOnAnInputWithShortRadii) {
  GreedyTree tree = sound_;
  for (double& radius : tree.radii) radius /= 50;
  Forest forest;
  forest.AddTree(tree, table_.points, table_.ids, std::identity());
  EXPECT_THAT(BrokenDuring(forest, Constants(), Constants()), Contains("cell radius"));
}

}  // namespace
}  // namespace farpoint::test
