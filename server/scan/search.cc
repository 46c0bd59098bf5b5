// Nearest and Within for any metric: branch and bound over each greedy tree while that prunes well,
// and a scan where it does not.
#include <algorithm>

#include "server/scan/route.h"
#include "server/scan/sketch.h"

namespace farpoint {
namespace {

// The distances that a walk may take before it gives way to a scan: a quarter of what the scan
// costs. A step of a walk takes as long as some 30 rows of a sketch, or 2 of a plain scan.
size_t WalkBudget(const Part& part) {
  const size_t budget = part.size() / (SketchOf(part) != nullptr ? 128 : 8);
  // Where building the tree ran out of budget, a walk will hardly prune.
  return part.segment->tree().guarantee.greedy_factor == kInfinity ? budget / 4 : budget;
}

// Searches a part's greedy tree depth first. Returns whether it finished within the budget.
bool Walk(Meter& meter, const Snapshot& snapshot, uint32_t part, Collector& collector) {
  struct Visit {
    Node node;
    double distance;  // To the node's center, which was offered already.
  };
  const Metric& metric = meter.metric();
  const GreedyTree& tree = snapshot.parts[part].segment->tree();
  const uint64_t limit = meter.evaluations() + WalkBudget(snapshot.parts[part]);
  std::vector<Visit> stack{{tree.Root(), collector.Offer({part, tree.rows[0]})}};
  while (!stack.empty() && meter.evaluations() < limit && !meter.ShouldStop()) {
    const auto [node, distance] = stack.back();
    stack.pop_back();
    // No point of the node is nearer than its center less its radius.
    if (node.IsLeaf() || metric.LowerBound(distance, tree.Radius(node)) > collector.reach())
      continue;
    const Node right = tree.Right(node);
    stack.push_back({tree.Left(node), distance});
    // The right center is no nearer than the difference of its two known distances.
    const auto [low, high] = std::minmax(distance, tree.insertion_distances[right.center]);
    if (metric.LowerBound(metric.LowerBound(high, low), tree.Radius(right)) > collector.reach())
      continue;
    stack.push_back({right, collector.Offer({part, tree.rows[right.center]})});
    if (stack.back().distance > distance) std::swap(stack.back(), stack[stack.size() - 2]);
  }
  return stack.empty();
}

// Offers the collectors all rows of a part that its sketch cannot rule out.
void Scan(Meter& meter, const Snapshot& snapshot, uint32_t index,
          std::span<Collector* const> collectors) {
  const Part& part = snapshot.parts[index];
  for (Collector* collector : collectors) collector->Revisit(index);
  // Where a filter leaves few rows, it is quicker to measure just those.
  if (const Sketch* sketch = SketchOf(part);
      sketch != nullptr && part.size() > part.segment->size() / 32) {
    return sketch->Scan(meter, index, collectors);
  }
  for (Row first = 0; first < part.segment->size() && !meter.ShouldStop();
       first += RowSet::kWordRows) {
    for (uint32_t rows = part.RowsFrom(first); rows != 0; rows &= rows - 1) {
      for (Collector* collector : collectors)
        collector->Offer({index, first + std::countr_zero(rows)});
    }
  }
}

}  // namespace

void ScanRoute::Search(Meter& meter, const Snapshot& snapshot, std::span<const Point> queries,
                       const SearchOptions& options, std::span<std::vector<Neighbor>> found) const {
  std::vector<Collector> collectors;
  collectors.reserve(queries.size());
  for (const Point query : queries) collectors.emplace_back(meter, snapshot, query, options);
  for (uint32_t part = 0; part < snapshot.parts.size(); ++part) {
    std::vector<Collector*> unfinished;
    for (Collector& collector : collectors) {
      if (!Walk(meter, snapshot, part, collector)) unfinished.push_back(&collector);
    }
    if (!unfinished.empty()) Scan(meter, snapshot, part, unfinished);
  }
  for (size_t i = 0; i < queries.size(); ++i) found[i] = std::move(collectors[i]).Finish();
}

}  // namespace farpoint
