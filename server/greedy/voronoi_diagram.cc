#include "server/greedy/voronoi_diagram.h"

#include <algorithm>
#include <cmath>

namespace farpoint {
namespace {

constexpr double kUnmeasured = -1;

// The graph is dropped once a cell neighbors this many others and half of all cells, or once there
// are this many edges for each point.
constexpr size_t kDenseDegree = 256;
constexpr size_t kDenseEdgesPerPoint = 64;

}  // namespace

VoronoiDiagram::VoronoiDiagram(Meter& meter, const Forest& forest, const Constants& constants,
                               Position first)
    : meter_(meter),
      metric_(meter.metric()),
      forest_(forest),
      constants_(constants),
      graph_(metric_, constants.cell_approximation),
      taken_(forest.size()) {
  for (Position position = 0; position < forest.size(); ++position) {
    if (forest.row(position) == Forest::kAbsent) taken_.Insert(position);
  }
  const CellId cell = AddCell(first);
  for (const Node root : forest.roots()) {
    if (!IsSpent(root)) cells_[cell].members.push_back(MemberOf(first, root));
  }
  Tidy(cell);
}

CellId VoronoiDiagram::InsertFarthest(CellId parent) {
  if (has_graph_) {
    const size_t degree = graph_.Neighbors(parent).size();
    if ((degree > kDenseDegree && degree > cell_count() / 2) ||
        graph_.stored_edges() > kDenseEdgesPerPoint * forest_.size()) {
      DropGraph();
    }
  }
  const Member next = farthest(parent);
  const CellId fresh = AddCell(next.node.center);
  measured_.push_back({parent, next.distance});
  seen_by_[parent] = fresh;
  if (has_graph_) {
    MeasureNeighbors(parent, fresh);
  } else {
    MeasureAll(fresh);
  }
  FinishInsertion(fresh);
  return fresh;
}

CellId VoronoiDiagram::InsertAnywhere(Position site) {
  if (has_graph_) DropGraph();
  const CellId fresh = AddCell(site);
  MeasureAll(fresh);
  FinishInsertion(fresh);
  return fresh;
}

std::vector<Position> VoronoiDiagram::PointsOf(CellId cell) const {
  std::vector<Position> points;
  const auto add = [&](Position position) {
    if (!taken_.Contains(position)) points.push_back(position);
  };
  for (const Member& member : cells_[cell].members) {
    add(member.node.center);
    for (Position position = member.node.begin; position < member.node.end; ++position)
      add(position);
  }
  return points;
}

std::vector<Insertion> VoronoiDiagram::Copies() const {
  std::vector<Insertion> copies = copies_;
  // InsertAnywhere() may have made a site of one.
  std::erase_if(copies, [&](const Insertion& copy) { return taken_.Contains(copy.row); });
  return copies;
}

CellId VoronoiDiagram::AddCell(Position site) {
  const CellId cell = cell_count();
  taken_.Insert(site);
  cells_.push_back({site, {}});
  graph_.AddCell(kInfinity);
  seen_by_.push_back(cell);
  measured_.clear();
  donors_.clear();
  candidates_.clear();
  return cell;
}

double VoronoiDiagram::DistanceBetween(Position a, Position b) {
  return a == b ? 0 : meter_.Distance(forest_.point(a), forest_.point(b));
}

double VoronoiDiagram::Reach(const Member& member) const {
  return metric_.UpperBound(member.distance, member.radius);
}

VoronoiDiagram::Member VoronoiDiagram::MemberOf(Position site, Node node) {
  return {node, DistanceBetween(site, node.center), forest_.Radius(node)};
}

// ---- Point location ----

void VoronoiDiagram::Measure(CellId cell, CellId fresh) {
  measured_.push_back({cell, DistanceBetween(site(cell), site(fresh))});
  seen_by_[cell] = fresh;
}

// By the Neighbor Invariant, only the parent and its neighbors hold points that must move.
void VoronoiDiagram::MeasureNeighbors(CellId parent, CellId fresh) {
  const double step = measured_.front().length;
  for (const Edge& edge : graph_.Neighbors(parent)) {
    if (!StaysUnmeasured(radius(edge.cell), metric_.LowerBound(edge.length, step))) {
      Measure(edge.cell, fresh);
    }
  }
}

void VoronoiDiagram::MeasureAll(CellId fresh) {
  std::erase_if(unfinished_, [&](CellId cell) { return IsFinished(cell); });
  for (const CellId cell : unfinished_) {
    if (seen_by_[cell] != fresh) Measure(cell, fresh);
  }
  unfinished_.push_back(fresh);
}

// The stay test from cached distances alone: a point within `reach` of the old site is at least
// site_distance - reach from the new one.
bool VoronoiDiagram::StaysUnmeasured(double reach, double site_distance) const {
  return constants_.cell_approximation * metric_.LowerBound(site_distance, reach) >= reach;
}

// Returns whether the cell changed.
bool VoronoiDiagram::TakePoints(const Edge& from, CellId fresh) {
  if (StaysUnmeasured(radius(from.cell), from.length)) return false;
  std::vector<Member>& members = cells_[from.cell].members;
  touches_ += members.size();
  pieces_.clear();
  const size_t removed = std::erase_if(members, [&](const Member& member) {
    return !StaysUnmeasured(Reach(member), from.length) && SplitOnMove(member, from, fresh);
  });
  members.insert(members.end(), pieces_.begin(), pieces_.end());
  return removed > 0;
}

// Returns false if the member can stay whole. Otherwise moves what may move to the new cell, and
// leaves the rest in `pieces_`.
bool VoronoiDiagram::SplitOnMove(const Member& member, const Edge& from, CellId fresh) {
  enum class Verdict : uint8_t { kMove, kStay, kSplit };
  const auto judge = [&](const Member& old, double new_distance) {
    // Every point of the node gets more than α times closer.
    if (constants_.lazy_move * metric_.UpperBound(new_distance, old.radius) <
        metric_.LowerBound(old.distance, old.radius)) {
      return Verdict::kMove;
    }
    // No point gets more than β times closer. As α <= β, a single point always has a verdict.
    const double nearest = metric_.LowerBound(new_distance, old.radius);
    return constants_.cell_approximation * nearest >= Reach(old) ? Verdict::kStay : Verdict::kSplit;
  };
  if (IsSpent(member.node)) return true;
  const double distance = DistanceBetween(site(fresh), member.node.center);
  if (judge(member, distance) == Verdict::kStay) return false;

  for (pending_.assign(1, {member, distance}); !pending_.empty();) {
    auto [piece, new_distance] = pending_.back();
    pending_.pop_back();
    if (StaysUnmeasured(Reach(piece), from.length)) {
      pieces_.push_back(piece);
      continue;
    }
    if (new_distance == kUnmeasured) new_distance = DistanceBetween(site(fresh), piece.node.center);
    switch (judge(piece, new_distance)) {
      case Verdict::kMove:
        cells_[fresh].members.push_back({piece.node, new_distance, piece.radius});
        break;
      case Verdict::kStay:
        pieces_.push_back(piece);
        break;
      case Verdict::kSplit:
        if (const Node left = forest_.Left(piece.node); !IsSpent(left)) {
          pending_.push_back({{left, piece.distance, forest_.Radius(left)}, new_distance});
        }
        if (const Node right = forest_.Right(piece.node); !IsSpent(right)) {
          pending_.push_back({MemberOf(site(from.cell), right), kUnmeasured});
        }
        break;
    }
  }
  return true;
}

void VoronoiDiagram::FinishInsertion(CellId fresh) {
  const std::vector<Member>& gained = cells_[fresh].members;
  for (const Edge& from : measured_) {
    const size_t before = gained.size();
    // Under valid radii the parent always loses the site. Tidying it regardless ends any run.
    if (TakePoints(from, fresh) || &from == measured_.data()) donors_.push_back(from.cell);
    // This must see the donor's edges from before its radius falls.
    if (has_graph_ && gained.size() > before) NominateNeighborsOf(from);
  }
  Tidy(fresh);
  for (const CellId donor : donors_) Tidy(donor);
  if (has_graph_ && !IsFinished(fresh)) Connect(fresh);
}

// ---- Graph update ----

// Makes the donor's neighbors candidates for edges to the new cell. A point that needs an edge to
// some cell from the new one needed it from its old cell too.
void VoronoiDiagram::NominateNeighborsOf(const Edge& donor) {
  const CellId fresh = cell_count() - 1;
  const std::span<const Edge> edges = graph_.Neighbors(donor.cell);
  touches_ += edges.size();
  for (const Edge& edge : edges) {
    if (seen_by_[edge.cell] == fresh) continue;
    seen_by_[edge.cell] = fresh;
    candidates_.push_back({edge.cell, metric_.LowerBound(edge.length, donor.length)});
  }
}

void VoronoiDiagram::Connect(CellId fresh) {
  for (const auto& [cell, at_least] : candidates_) {
    if (graph_.MayNeedEdge(fresh, cell, at_least)) Measure(cell, fresh);
  }
  for (const auto& [cell, length] : measured_) {
    if (graph_.MayNeedEdge(fresh, cell, length)) graph_.AddEdge(fresh, cell, length);
  }
}

void VoronoiDiagram::DropGraph() {
  has_graph_ = false;
  for (CellId cell = 0; cell < cell_count(); ++cell) {
    graph_.Isolate(cell);
    if (!IsFinished(cell)) unfinished_.push_back(cell);
  }
}

// ---- Tidying ----

// Orders members by falling reach. On a tie a node goes before a leaf, since it may hide a smaller
// id.
bool VoronoiDiagram::ComesLater(const Member& a, const Member& b) const {
  if (const double x = Reach(a), y = Reach(b); x != y) return x < y;
  if (a.node.IsLeaf() != b.node.IsLeaf()) return a.node.IsLeaf();
  return forest_.id(a.node.center) > forest_.id(b.node.center);
}

bool VoronoiDiagram::IsTidy(const Member& member) const {
  if (taken_.Contains(member.node.center)) return false;
  if (member.node.IsLeaf()) return true;
  return !constants_.IsExact() && Reach(member) <= constants_.tidy * member.distance;
}

// Splits the member of greatest reach until it is tidy, and leaves it first in the cell.
void VoronoiDiagram::Tidy(CellId cell) {
  std::vector<Member>& members = cells_[cell].members;
  const auto later = [this](const Member& a, const Member& b) { return ComesLater(a, b); };
  const auto top_reach = [&] { return members.empty() ? 0 : Reach(members.front()); };
  if (!members.empty()) std::swap(members.front(), *std::ranges::max_element(members, later));
  double bound = top_reach();

  if (bound > 0 && !IsTidy(members.front())) std::ranges::make_heap(members, later);
  const auto push = [&](const Member& member) {
    members.push_back(member);
    std::ranges::push_heap(members, later);
  };
  while (bound > 0 && !IsTidy(members.front())) {
    std::ranges::pop_heap(members, later);
    const Member top = members.back();
    members.pop_back();
    if (!top.node.IsLeaf()) {
      const Node left = forest_.Left(top.node);
      const Node right = forest_.Right(top.node);
      if (!IsSpent(left)) push({left, top.distance, forest_.Radius(left)});
      if (!IsSpent(right)) push(MemberOf(site(cell), right));
    }
    // A child can reach farther than its parent, whose bound still holds.
    bound = std::min(bound, top_reach());
  }

  graph_.LowerRadius(cell, bound);
  if (IsFinished(cell)) {
    for (const Position copy : PointsOf(cell)) copies_.push_back({copy, cell, 0});
    members = std::vector<Member>();
  }
}

}  // namespace farpoint
