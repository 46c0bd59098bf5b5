#include "server/query/search.h"

#include <algorithm>

namespace farpoint {
namespace {

// Branch and bound over greedy trees, for any metric.
class TreeSearch {
 public:
  TreeSearch(Meter& meter, const Snapshot& snapshot, Point query, const SearchOptions& options)
      : meter_(meter),
        snapshot_(snapshot),
        query_(query),
        options_(options),
        bound_(options.max_distance) {}

  void Run(std::vector<Neighbor>& found) {
    for (uint32_t part = 0; part < snapshot_.parts.size(); ++part) SearchPart(part);
    std::ranges::sort_heap(best_, Nearer{snapshot_});
    found.insert(found.end(), best_.begin(), best_.end());
  }

 private:
  struct Visit {
    Node node;
    double distance;  // To the node's center, which was offered already.
  };

  void SearchPart(uint32_t part) {
    const Metric& metric = meter_.metric();
    const GreedyTree& tree = snapshot_.parts[part].segment->tree();
    stack_.assign(1, {tree.Root(), Offer({part, tree.rows[0]})});
    while (!stack_.empty() && !meter_.ShouldStop()) {
      const auto [node, distance] = stack_.back();
      stack_.pop_back();
      // No point of the node is nearer than its center less its radius.
      if (node.IsLeaf() || IsTooFar(metric.LowerBound(distance, tree.Radius(node)))) continue;
      const Node right = tree.Right(node);
      stack_.push_back({tree.Left(node), distance});
      // The right center is no nearer than the difference of its two known distances.
      const auto [low, high] = std::minmax(distance, tree.insertion_distances[right.center]);
      if (IsTooFar(metric.LowerBound(metric.LowerBound(high, low), tree.Radius(right)))) continue;
      stack_.push_back({right, Offer({part, tree.rows[right.center]})});
      if (stack_.back().distance > distance) std::swap(stack_.back(), stack_[stack_.size() - 2]);
    }
  }

  // A tie is not too far: its id may be the smaller.
  bool IsTooFar(double at_least) const { return at_least * (1 + options_.epsilon) > bound_; }

  double Offer(PointRef point) {
    const Neighbor neighbor{meter_.Distance(query_, snapshot_.PointOf(point)), point};
    if (neighbor.distance > bound_ || !snapshot_.parts[point.part].Has(point.row))
      return neighbor.distance;
    const Nearer nearer{snapshot_};
    best_.push_back(neighbor);
    std::ranges::push_heap(best_, nearer);
    if (best_.size() > options_.k) {
      std::ranges::pop_heap(best_, nearer);
      best_.pop_back();
    }
    if (best_.size() == options_.k) bound_ = best_.front().distance;
    return neighbor.distance;
  }

  Meter& meter_;
  const Snapshot& snapshot_;
  Point query_;
  const SearchOptions& options_;
  double bound_;                // No farther point is wanted.
  std::vector<Neighbor> best_;  // A heap with the farthest on top.
  std::vector<Visit> stack_;
};

}  // namespace

void SearchTrees(Meter& meter, const Snapshot& snapshot, Point query, const SearchOptions& options,
                 std::vector<Neighbor>& found) {
  TreeSearch(meter, snapshot, query, options).Run(found);
}

void Search(Meter& meter, const Snapshot& snapshot, Point query, const SearchOptions& options,
            std::vector<Neighbor>& found) {
  const auto search = PackedLayout::Suits(snapshot.metric) ? SearchPacked : SearchTrees;
  search(meter, snapshot, query, options, found);
}

}  // namespace farpoint
