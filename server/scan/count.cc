// Counts the points of a greedy tree within a radius. A node that lies wholly inside is not opened.
#include <algorithm>
#include <utility>
#include <vector>

#include "server/scan/route.h"

namespace farpoint {

uint64_t ScanRoute::Count(Meter& meter, const Part& part, Point query, double radius) const {
  const GreedyTree& tree = part.segment->tree();
  uint64_t count = 0;
  std::vector<std::pair<Node, double>> stack;  // With the distance to the center, which is counted.
  const auto enter = [&](Node node) {
    const double distance = meter.Distance(query, part.segment->points()[tree.rows[node.center]]);
    if (distance <= radius && part.Has(tree.rows[node.center])) ++count;
    stack.emplace_back(node, distance);
  };
  for (enter(tree.Root()); !stack.empty() && !meter.ShouldStop();) {
    const auto [node, distance] = stack.back();
    stack.pop_back();
    // Every point of the node is within its radius of the center's distance.
    if (node.IsLeaf() || meter.metric().LowerBound(distance, tree.Radius(node)) > radius) continue;
    if (meter.metric().UpperBound(distance, tree.Radius(node)) > radius) {
      stack.emplace_back(tree.Left(node), distance);
      enter(tree.Right(node));
      continue;
    }
    const auto rows = std::span(tree.rows).subspan(node.begin, node.end - node.begin);
    count += part.excluded ? std::ranges::count_if(rows, [&](Row row) { return part.Has(row); })
                           : std::ssize(rows);
  }
  return count;
}

}  // namespace farpoint
