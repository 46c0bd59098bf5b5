#include "server/query/hausdorff.h"

#include <algorithm>
#include <random>

#include "base/errors.h"
#include "server/planner/planner.h"

namespace farpoint {
namespace {

// Walks the trees of one side, and those of the other for each center that it cannot pass over.
//
// For any point b of the other side, no point of a node is farther from that side than
// d(center, b) + radius. A node inherits b from its parent, and gets its own nearest point only if
// that bound fails to prune it.
class HausdorffWalk {
 public:
  HausdorffWalk(Meter& meter, const Snapshot& from, const Snapshot& to, double epsilon,
                double beyond)
      : meter_(meter), from_(from), to_(to), epsilon_(epsilon), farthest_(beyond) {}

  std::optional<Witness> Run() {
    for (uint32_t part = 0; part < from_.parts.size(); ++part) {
      // Where a filter leaves few points, go by rows: most centers of the tree are excluded.
      from_.parts[part].size() < from_.parts[part].segment->size() / 8 ? VisitRows(part)
                                                                       : VisitTree(part);
    }
    return witness_;
  }

 private:
  struct Visit {
    Node node;
    Neighbor near;  // A point of the other side that is near the node's center.
  };

  void VisitRows(uint32_t part) {
    std::optional<PointRef> hint;
    for (Row row = 0; row < from_.parts[part].segment->size() && !meter_.ShouldStop(); ++row) {
      if (from_.parts[part].Has(row)) hint = NearPointOf({part, row}, 0, hint).point;
    }
  }

  void VisitTree(uint32_t part) {
    const GreedyTree& tree = from_.parts[part].segment->tree();
    std::vector<Visit> stack{
        {tree.Root(), NearPointOf({part, tree.rows[0]}, tree.Radius(tree.Root()), std::nullopt)}};
    while (!stack.empty() && !meter_.ShouldStop()) {
      const auto [node, near] = stack.back();
      stack.pop_back();
      if (node.IsLeaf() || CannotWin(near.distance, tree.Radius(node))) continue;
      const Node right = tree.Right(node);
      stack.push_back({tree.Left(node), near});
      stack.push_back(
          {right, NearPointOf({part, tree.rows[right.center]}, tree.Radius(right), near.point)});
    }
  }

  // Whether no point within `radius` of one that is `distance` from the other side beats the
  // witness.
  bool CannotWin(double distance, double radius) const {
    const double at_most = meter_.metric().UpperBound(distance, radius);
    // A tie may have the smaller id, which matters only in an exact answer.
    return witness_ && epsilon_ == 0 ? at_most < farthest_ : at_most <= farthest_ * (1 + epsilon_);
  }

  // Returns a point of the other side: `hint` if that shows that nothing within `radius` of the
  // center wins, and else the nearest. In that case the center may become the witness.
  Neighbor NearPointOf(PointRef center, double radius, std::optional<PointRef> hint) {
    const Point point = from_.PointOf(center);
    Neighbor hinted{kInfinity, {}};
    if (hint) {
      hinted = {meter_.Distance(point, to_.PointOf(*hint)), *hint};
      if (CannotWin(hinted.distance, radius)) return hinted;
    }
    // Search once for a run of copies of one point. Each search may meet as many on the other side.
    if (found_.empty() || point != searched_)
      Search(meter_, to_, point, {.k = 1, .max_distance = hinted.distance}, found_);
    searched_ = point;
    if (found_.empty()) return hinted;  // The meter said to stop.
    const Neighbor nearest = found_.front();
    if (from_.parts[center.part].Has(center.row) &&
        (nearest.distance > farthest_ || (nearest.distance == farthest_ && witness_ &&
                                          from_.IdOf(center) < from_.IdOf(witness_->remote)))) {
      farthest_ = nearest.distance;
      witness_ = {center, nearest};
    }
    return nearest;
  }

  Meter& meter_;
  const Snapshot& from_;
  const Snapshot& to_;
  double epsilon_;
  double farthest_;
  std::optional<Witness> witness_;
  Point searched_;
  std::vector<Neighbor> found_;  // For `searched_`.
};

bool ShouldWalk(const Snapshot& to) { return !RouteFor(to.metric).PrefersSites(to); }

// The farthest point is the first of the greedy order that has all of the other side as its seeds.
// Most points meet only a few of those before they are out of the running.
std::optional<Witness> FirstOfOrder(Meter& meter, const Snapshot& from, const Snapshot& to,
                                    double beyond) {
  std::vector<Site> sites;
  sites.reserve(to.size());
  for (const PointRef point : to.AllPoints()) sites.push_back({to.PointOf(point), std::nullopt});
  // Neighbors lie together in a segment, but the first sites should be spread out.
  std::ranges::shuffle(sites, std::minstd_rand(sites.size()));
  const auto traversal = RouteFor(from.metric).NewTraversal(meter, from, sites);
  const Ranked* first = traversal->Peek();
  if (first == nullptr || first->insertion_distance <= beyond) return std::nullopt;
  std::vector<Neighbor> found;
  Search(meter, to, from.PointOf(first->point), {1, first->insertion_distance}, found);
  return found.empty() ? std::nullopt : std::optional(Witness{first->point, found.front()});
}

}  // namespace

absl::StatusOr<std::optional<Witness>> DirectedHausdorff(Meter& meter, const Snapshot& from,
                                                         const Snapshot& to, double epsilon,
                                                         double beyond) {
  std::optional<Witness> witness = ShouldWalk(to)
                                       ? HausdorffWalk(meter, from, to, epsilon, beyond).Run()
                                       : FirstOfOrder(meter, from, to, beyond);
  RETURN_IF_ERROR(meter.status());
  return witness;
}

size_t HausdorffBytes(const Snapshot& from, const Snapshot& to) {
  if (ShouldWalk(to)) return 0;
  return to.size() * (sizeof(Site) + sizeof(PointRef)) +
         RouteFor(from.metric).TraversalBytes(from, to.size());
}

}  // namespace farpoint
