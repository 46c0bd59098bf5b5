#pragma once

#include <span>
#include <vector>

#include "server/column/id.h"
#include "server/column/row_set.h"
#include "server/greedy/greedy_tree.h"

namespace farpoint {

// The input of Clarkson's algorithm: loose points and whole ball trees, side by side in one range
// of positions. Only the radii of the trees need be valid. The columns must outlive the forest.
class Forest {
 public:
  // Marks a point that shapes its tree but is to be left out of the result.
  static constexpr Row kAbsent = ~Row{0};

  // Adds a tree of one point. The result will call it `row`.
  Position AddPoint(Point point, Id id, Row row);
  // Adds a tree over `points` and `ids`. The result will call its row r `rename(r)`.
  void AddTree(const GreedyTree& tree, const Column& points, const Column& ids,
               absl::FunctionRef<Row(Row)> rename);
  void Reserve(size_t count);

  // Absent points included.
  uint32_t size() const { return static_cast<uint32_t>(vertices_.size()); }
  uint32_t present_count() const { return present_count_; }
  std::span<const Node> roots() const { return roots_; }

  Point point(Position position) const { return vertices_[position].point; }
  Id id(Position position) const { return ids_[position]; }
  Row row(Position position) const { return vertices_[position].row; }

  Node Left(Node node) const { return {node.center, vertices_[node.begin].end, node.end}; }
  Node Right(Node node) const { return {node.begin, node.begin + 1, vertices_[node.begin].end}; }
  double Radius(Node node) const { return node.IsLeaf() ? 0 : vertices_[node.begin].radius; }

  std::vector<Position> PresentPositions() const;
  // The present point with the smallest id, where the greedy order starts. There must be one.
  Position SmallestId() const;

 private:
  // What a split reads, together in half a cache line.
  struct Vertex {
    Point point;
    double radius;
    Position end;
    Row row;
  };

  void Add(const Vertex& vertex, Id id);

  std::vector<Vertex> vertices_;
  std::vector<Id> ids_;
  std::vector<Node> roots_;
  uint32_t present_count_ = 0;
};

}  // namespace farpoint
