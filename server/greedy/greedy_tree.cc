#include "server/greedy/greedy_tree.h"

#include <algorithm>

namespace farpoint {
namespace {

// Fills in a tree's radii from the leaves up.
class RadiusFinder {
 public:
  RadiusFinder(Meter& meter, GreedyTree& tree, absl::FunctionRef<Point(Row)> point_at,
               uint64_t budget)
      : meter_(meter), tree_(tree), point_at_(point_at), limit_(meter.evaluations() + budget) {}

  void Run() {
    std::vector<Position> children;
    for (Position center = tree_.size(); center-- > 0;) {
      for (Node node = tree_.Subtree(center); !node.IsLeaf(); node = tree_.Left(node)) {
        children.push_back(node.begin);
      }
      double radius = 0;
      for (; !children.empty(); children.pop_back())
        radius = tree_.radii[children.back()] = Widen(radius, center, children.back());
    }
  }

 private:
  struct Visit {
    Node node;
    double distance;  // To the node's center.
  };

  // The least radius from `radius` up that covers the subtree of `child` from `center`.
  double Widen(double radius, Position center, Position child) {
    for (Visit visit{tree_.Subtree(child), tree_.insertion_distances[child]};;) {
      const auto [node, distance] = visit;
      radius = std::max(radius, distance);
      // No point of the node is farther than its center plus its radius.
      const double reach = meter_.metric().UpperBound(distance, tree_.Radius(node));
      if (reach > radius && meter_.evaluations() < limit_ && !meter_.ShouldStop()) {
        if (const Node left = tree_.Left(node); !left.IsLeaf()) stack_.push_back({left, distance});
        visit = {tree_.Right(node),
                 meter_.Distance(point_at_(tree_.rows[center]), point_at_(tree_.rows[node.begin]))};
        continue;
      }
      radius = std::max(radius, reach);
      if (stack_.empty()) return radius;
      visit = stack_.back();
      stack_.pop_back();
    }
  }

  Meter& meter_;
  GreedyTree& tree_;
  absl::FunctionRef<Point(Row)> point_at_;
  uint64_t limit_;
  std::vector<Visit> stack_;
};

}  // namespace

GreedyTree LayOut(std::span<const Insertion> insertions) {
  const size_t count = insertions.size();
  std::vector<uint32_t> sizes = LargeArray<uint32_t>(count, 1);
  const size_t last = std::max<size_t>(count, 1) - 1;
  ForEachBelow(
      last, [&](size_t done) { sizes[insertions[last - done].predecessor] += sizes[last - done]; });

  GreedyTree tree{LargeArray<Row>(count), LargeArray<Position>(count), LargeArray<double>(count),
                  LargeArray<double>(count)};
  std::vector<Position> next_child = LargeArray<Position>(count);
  ForEachBelow(count, [&](size_t step) {
    const Insertion& insertion = insertions[step];
    const Position position = next_child[insertion.predecessor];
    next_child[insertion.predecessor] += sizes[step];
    next_child[step] = position + 1;
    tree.rows[position] = insertion.row;
    tree.ends[position] = position + sizes[step];
    tree.insertion_distances[position] = insertion.distance;
  });
  return tree;
}

GreedyTree AssembleTree(Meter& meter, std::span<const Insertion> insertions,
                        absl::FunctionRef<Point(Row)> point_at, uint64_t radius_budget) {
  GreedyTree tree = LayOut(insertions);
  RadiusFinder(meter, tree, point_at, radius_budget).Run();
  return tree;
}

}  // namespace farpoint
