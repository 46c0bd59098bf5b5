#include "server/query/farthest.h"

#include <algorithm>
#include <queue>

namespace farpoint {
namespace {

// A node whose center is measured, or that center alone.
struct FarCandidate {
  double at_most;   // No point of it is farther.
  double distance;  // To the center.
  uint32_t part;
  Node node;
};

}  // namespace

// Opens the node that reaches farthest, until a single point is on top.
std::vector<Neighbor> FindFarthest(Meter& meter, const Snapshot& snapshot, Point query, size_t k) {
  const auto center_of = [&](uint32_t part, Node node) {
    return PointRef{part, snapshot.parts[part].segment->tree().rows[node.center]};
  };
  // On a tie, a node may hide a smaller id than any leaf has.
  const auto later = [&](const FarCandidate& a, const FarCandidate& b) {
    if (a.at_most != b.at_most) return a.at_most < b.at_most;
    if (a.node.IsLeaf() != b.node.IsLeaf()) return a.node.IsLeaf();
    return snapshot.IdOf(center_of(a.part, a.node)) > snapshot.IdOf(center_of(b.part, b.node));
  };
  std::priority_queue<FarCandidate, std::vector<FarCandidate>, decltype(later)> queue(later);
  const auto push = [&](uint32_t part, Node node, std::optional<double> known) {
    const PointRef center = center_of(part, node);
    if (node.IsLeaf() && !snapshot.parts[part].Has(center.row)) return;
    const double distance = known ? *known : meter.Distance(query, snapshot.PointOf(center));
    queue.push(
        {snapshot.metric.UpperBound(distance, snapshot.parts[part].segment->tree().Radius(node)),
         distance, part, node});
  };
  for (uint32_t part = 0; part < snapshot.parts.size(); ++part)
    push(part, snapshot.parts[part].segment->tree().Root(), std::nullopt);

  std::vector<Neighbor> found;
  while (found.size() < k && !queue.empty() && !meter.ShouldStop()) {
    const FarCandidate top = queue.top();
    queue.pop();
    if (top.node.IsLeaf()) {
      found.push_back({top.distance, center_of(top.part, top.node)});
    } else {
      const GreedyTree& tree = snapshot.parts[top.part].segment->tree();
      push(top.part, tree.Left(top.node), top.distance);
      push(top.part, tree.Right(top.node), std::nullopt);
    }
  }
  return found;
}

}  // namespace farpoint
