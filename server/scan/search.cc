// Nearest, Within and counts for any metric: branch and bound over each greedy tree while that
// prunes well, and a scan where it does not.
#include <algorithm>

#include "server/scan/route.h"
#include "server/scan/sketch.h"

namespace farpoint {
namespace {

// The distances that a walk may take before it gives way to a scan: half of what the scan costs. It
// is 0 where no walk would finish in so few.
size_t WalkBudget(const Part& part, size_t queries) {
  constexpr size_t kShortestWalk = 64;
  if (!part.segment->tree().IsLowDimensional()) return 0;
  const Sketch* sketch = SketchOf(part);
  const size_t budget =
      part.size() / (sketch != nullptr ? sketch->RowsPerDistance(queries) : 2) / 2;
  return budget < kShortestWalk ? 0 : budget;
}

// Searches a part's greedy tree depth first. Returns whether it finished within the budget.
bool Walk(Meter& meter, const Snapshot& snapshot, uint32_t part, size_t budget,
          Collector& collector) {
  struct Visit {
    Node node;
    double distance;  // To the node's center, which was offered already.
  };
  const Metric& metric = meter.metric();
  const GreedyTree& tree = snapshot.parts[part].segment->tree();
  const Copies* copies = snapshot.parts[part].segment->copies();
  const uint64_t limit = meter.evaluations() + budget;
  std::vector<Visit> stack{{tree.Root(), collector.Offer({part, tree.rows[0]})}};
  while (!stack.empty() && meter.evaluations() < limit && !meter.ShouldStop()) {
    const auto [node, distance] = stack.back();
    stack.pop_back();
    // No point of the node is nearer than its center less its radius.
    if (node.IsLeaf() || metric.LowerBound(distance, tree.Radius(node)) > collector.reach())
      continue;
    if (copies != nullptr && copies->Fills(tree, node)) continue;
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

// Counts the points of a part's greedy tree within a radius, unless that takes more than the
// budget. A node that lies wholly inside is not opened.
std::optional<uint64_t> CountByWalk(Meter& meter, const Part& part, size_t budget, Point query,
                                    double radius) {
  const GreedyTree& tree = part.segment->tree();
  const uint64_t limit = meter.evaluations() + budget;
  uint64_t count = 0;
  std::vector<std::pair<Node, double>> stack;  // With the distance to the center, which is counted.
  const auto enter = [&](Node node) {
    const double distance = meter.Distance(query, part.segment->points()[tree.rows[node.center]]);
    if (distance <= radius && part.Has(tree.rows[node.center])) ++count;
    stack.emplace_back(node, distance);
  };
  for (enter(tree.Root()); !stack.empty() && !meter.ShouldStop();) {
    if (meter.evaluations() > limit) return std::nullopt;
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

// Offers the collectors all rows of a part that its sketch cannot rule out.
void Scan(Meter& meter, const Snapshot& snapshot, uint32_t index,
          std::span<Collector* const> collectors) {
  Part part = snapshot.parts[index];
  if (const Copies* copies = part.segment->copies();
      copies != nullptr && !collectors[0]->only_counts())
    part.excluded = std::make_shared<VersionedRowSet>(copies->RowsWith(part.excluded.get()));
  for (Collector* collector : collectors) collector->Revisit(index);
  // Where there are few rows, it is quicker to measure them all.
  constexpr size_t kFewRows = 8;
  if (const Sketch* sketch = SketchOf(part); sketch != nullptr && part.size() > kFewRows) {
    return sketch->Scan(meter, part, index, collectors);
  }
  for (Row first = 0; first < part.segment->size() && !meter.ShouldStop();
       first += RowSet::kWordRows) {
    for (uint32_t rows = part.RowsFrom(first); rows != 0; rows &= rows - 1) {
      for (Collector* collector : collectors)
        collector->Offer({index, first + std::countr_zero(rows)});
    }
  }
}

// Takes the collectors through each part: by `walk(part, budget, i)` for the i-th of them, or by a
// scan if that returns false. After a few walks that failed, the others do not try.
void WalkOrScan(Meter& meter, const Snapshot& snapshot, std::span<Collector> collectors,
                auto walk) {
  constexpr size_t kTrialWalks = 4;
  std::vector<Collector*> unfinished;
  for (uint32_t part = 0; part < snapshot.parts.size(); ++part) {
    const size_t budget = WalkBudget(snapshot.parts[part], collectors.size());
    unfinished.clear();
    for (size_t i = 0; i < collectors.size(); ++i) {
      if (budget == 0 || unfinished.size() >= kTrialWalks + i / 2 || !walk(part, budget, i))
        unfinished.push_back(&collectors[i]);
    }
    if (!unfinished.empty()) Scan(meter, snapshot, part, unfinished);
  }
}

}  // namespace

void ScanRoute::Search(Meter& meter, const Snapshot& snapshot, std::span<const Point> queries,
                       const SearchOptions& options, std::span<std::vector<Neighbor>> found) const {
  std::vector<Collector> collectors;
  collectors.reserve(queries.size());
  for (const Point query : queries) collectors.emplace_back(meter, snapshot, query, options);
  WalkOrScan(meter, snapshot, collectors, [&](uint32_t part, size_t budget, size_t i) {
    return Walk(meter, snapshot, part, budget, collectors[i]);
  });
  for (size_t i = 0; i < queries.size(); ++i) found[i] = std::move(collectors[i]).Finish();
}

void ScanRoute::Count(Meter& meter, const Snapshot& snapshot, std::span<const Point> queries,
                      double radius, std::span<uint64_t> counts) const {
  std::vector<Collector> collectors;
  collectors.reserve(queries.size());
  for (const Point query : queries)
    collectors.emplace_back(meter, snapshot, query, SearchOptions{.max_distance = radius}, true);
  std::ranges::fill(counts, 0);
  WalkOrScan(meter, snapshot, collectors, [&](uint32_t part, size_t budget, size_t i) {
    const auto count = CountByWalk(meter, snapshot.parts[part], budget, queries[i], radius);
    counts[i] += count.value_or(0);
    return count.has_value();
  });
  for (size_t i = 0; i < queries.size(); ++i) counts[i] += collectors[i].count();
}

}  // namespace farpoint
