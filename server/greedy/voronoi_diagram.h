#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "server/greedy/constants.h"
#include "server/greedy/forest.h"
#include "server/greedy/neighbor_graph.h"

namespace farpoint {

// A finite Voronoi diagram whose cells hold nodes of ball trees, so that points move in bulk.
//
// The Cell Invariant: no uninserted point is more than β times farther from its own site than from
// any other.
//
// Every cell is *tidy*: its member of greatest reach has an uninserted center, and reaches at most
// t times as far as that center. A cell is *finished* when only copies of its site are left.
//
// In high intrinsic dimension all cells neighbor one another. The diagram then drops its graph,
// which would take quadratic space, and measures each new site against every unfinished cell.
class VoronoiDiagram {
 public:
  struct Member {
    Node node;
    double distance;  // From the cell's site to the node's center.
    double radius;    // Of the node.
  };

  // Starts with one cell, whose site is `first`. The meter and forest must outlive the diagram.
  VoronoiDiagram(Meter& meter, const Forest& forest, const Constants& constants, Position first);

  // Makes a site of the farthest point of an unfinished cell. Returns the new cell.
  CellId InsertFarthest(CellId parent);
  // Makes a site of any point. Returns the new cell.
  CellId InsertAnywhere(Position site);

  CellId cell_count() const { return static_cast<CellId>(cells_.size()); }
  Position site(CellId cell) const { return cells_[cell].site; }
  // No point of the cell is farther from its site. It never rises.
  double radius(CellId cell) const { return graph_.radius(cell); }
  bool IsFinished(CellId cell) const { return radius(cell) == 0; }
  // The member whose center is the cell's next site. With exact constants it is the farthest
  // point, and on a tie the one with the smallest id.
  const Member& farthest(CellId cell) const { return cells_[cell].members.front(); }
  // The uninserted points of an unfinished cell.
  std::vector<Position> PointsOf(CellId cell) const;
  // The points left in finished cells, as insertions whose `row` is a position.
  std::vector<Insertion> Copies() const;

  bool has_graph() const { return has_graph_; }
  NeighborGraph& graph() { return graph_; }
  // Members and edges looked at so far: the work that distance counts miss.
  uint64_t touches() const { return touches_; }

 private:
  using Edge = NeighborGraph::Edge;

  struct Cell {
    Position site;
    std::vector<Member> members;
  };

  // A cell that may neighbor the new one, and a lower bound on the distance between their sites.
  struct Candidate {
    CellId cell;
    double at_least;
  };

  CellId AddCell(Position site);
  double DistanceBetween(Position a, Position b);
  double Reach(const Member& member) const;
  Member MemberOf(Position site, Node node);

  // Point location.
  void Measure(CellId cell, CellId fresh);
  void MeasureNeighbors(CellId parent, CellId fresh);
  void MeasureAll(CellId fresh);
  bool StaysUnmeasured(double reach, double site_distance) const;
  bool TakePoints(const Edge& from, CellId fresh);
  bool SplitOnMove(const Member& member, const Edge& from, CellId fresh);
  void FinishInsertion(CellId fresh);

  // Graph update.
  void NominateNeighborsOf(const Edge& donor);
  void Connect(CellId fresh);
  void DropGraph();

  // Tidying.
  void Tidy(CellId cell);
  bool ComesLater(const Member& a, const Member& b) const;
  bool IsTidy(const Member& member) const;
  bool IsSpent(Node node) const { return node.IsLeaf() && taken_.Contains(node.center); }

  Meter& meter_;
  const Metric& metric_;
  const Forest& forest_;
  Constants constants_;
  std::vector<Cell> cells_;
  NeighborGraph graph_;
  RowSet taken_;  // Positions that are sites or absent.
  std::vector<Insertion> copies_;
  bool has_graph_ = true;
  std::vector<CellId> unfinished_;  // Kept only without the graph.
  uint64_t touches_ = 0;

  // Scratch space of one insertion.
  std::vector<Edge> measured_;
  std::vector<CellId> donors_;
  std::vector<Candidate> candidates_;
  std::vector<CellId> seen_by_;  // For each cell, the last new cell that considered it.
  std::vector<Member> pieces_;
  struct Pending {
    Member member;
    double new_distance;  // Negative until measured.
  };
  std::vector<Pending> pending_;
};

}  // namespace farpoint
