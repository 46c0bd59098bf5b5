#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "absl/functional/function_ref.h"
#include "server/metric/meter.h"

namespace farpoint {

// An index into the arrays of a GreedyTree or a Forest.
using Position = uint32_t;

// A node of the binary tree: the point at `center` and the points at [begin, end).
struct Node {
  Position center;
  Position begin;
  Position end;

  bool IsLeaf() const { return begin == end; }
  uint32_t size() const { return 1 + end - begin; }
};

// Within its work budget, a greedy tree of so many points can be built in any dimension.
inline constexpr uint32_t kSmallTreeSize = 600;

// What is known of a tree beyond its valid radii.
struct Guarantee {
  // Heap order is within this factor of greedy. Infinite for a *ball tree*, which was built
  // without regard to it, because the work budget ran out or would have.
  double greedy_factor = 1;
  // Heap order begins with this many points of the exact greedy order.
  uint32_t exact_prefix = 0;
};

// A greedy tree: each point hangs under its predecessor, the site of the cell that it was in when
// it was inserted. The points lie in preorder, with siblings in the order of insertion.
//
// The paper's binary tree is implicit. Splitting the node of a center c and its children from b on
// gives, on the right, b with its descendants and, on the left, c with the children after b.
//
// A tree holds row numbers, not points. Coincident points hang under one of their number at
// distance 0. A tree can be as deep as it is large, so nothing recurses on it.
struct GreedyTree {
  std::vector<Row> rows;
  // One past the point's last descendant.
  std::vector<Position> ends;
  // To the predecessor. Infinite for the root.
  std::vector<double> insertion_distances;
  // The radius of the node that begins at this position. 0 for the root.
  std::vector<double> radii;
  Guarantee guarantee;

  uint32_t size() const { return static_cast<uint32_t>(rows.size()); }
  bool IsBallTree() const { return guarantee.greedy_factor == kInfinity; }
  // Whether building it showed that its points have a low intrinsic dimension.
  bool IsLowDimensional() const { return !IsBallTree() && size() > kSmallTreeSize; }

  // The point at `position` with all its descendants.
  Node Subtree(Position position) const { return {position, position + 1, ends[position]}; }
  Node Root() const { return Subtree(0); }
  Node Left(Node node) const { return {node.center, ends[node.begin], node.end}; }
  Node Right(Node node) const { return Subtree(node.begin); }
  // No point of the node is farther from its center.
  double Radius(Node node) const { return node.IsLeaf() ? 0 : radii[node.begin]; }
};

// One step of a greedy construction.
struct Insertion {
  Row row;
  uint32_t predecessor;  // An earlier step; 0 for the first.
  double distance;       // To the predecessor.
};

// Lays out the tree that `insertions` describe. Its radii are all 0.
GreedyTree LayOut(std::span<const Insertion> insertions);

// The same, but it finds the exact radii by pruned farthest-point searches, at about one distance a
// point. Past `radius_budget` distances, or once the meter says to stop, they are upper bounds.
GreedyTree AssembleTree(Meter& meter, std::span<const Insertion> insertions,
                        absl::FunctionRef<Point(Row)> point_at, uint64_t radius_budget);

}  // namespace farpoint
