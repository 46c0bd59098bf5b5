#include "server/query/farthest.h"

#include <algorithm>
#include <queue>

#include "absl/container/flat_hash_set.h"
#include "server/query/copies.h"

namespace farpoint {

namespace {

// Opens the node that reaches farthest, until none reaches the k-th farthest point so far.
class FarthestSearch {
 public:
  FarthestSearch(Meter& meter, const Snapshot& snapshot, Point query, size_t k)
      : meter_(meter), snapshot_(snapshot), query_(query), k_(k) {}

  std::vector<Neighbor> Run() && {
    for (uint32_t part = 0; part < snapshot_.parts.size(); ++part) Enter(part, TreeOf(part).Root());
    // A node that just reaches the floor may hide a tie with a smaller id.
    while (!nodes_.empty() && nodes_.top().at_most >= floor_ && !meter_.ShouldStop()) {
      const Visit top = nodes_.top();
      nodes_.pop();
      Open(top);
    }
    std::ranges::sort_heap(found_, Farther{snapshot_});
    return std::move(found_);
  }

 private:
  // A node whose center is measured.
  struct Visit {
    double at_most;   // No point of it is farther.
    double distance;  // To the center.
    uint32_t part;
    Node node;

    bool operator<(const Visit& other) const { return at_most < other.at_most; }
  };

  struct Farther {
    const Snapshot& snapshot;

    bool operator()(const Neighbor& a, const Neighbor& b) const {
      if (a.distance != b.distance) return a.distance > b.distance;
      return snapshot.IdOf(a.point) < snapshot.IdOf(b.point);
    }
  };

  const GreedyTree& TreeOf(uint32_t part) const { return snapshot_.parts[part].segment->tree(); }

  // Single points need not wait in the queue, so it goes on for as long as it splits off only
  // those.
  void Open(Visit visit) {
    const GreedyTree& tree = TreeOf(visit.part);
    bool goes_on = true;
    while (goes_on && !meter_.ShouldStop()) {
      const Node right = tree.Right(visit.node);
      Enter(visit.part, right);
      visit.node = tree.Left(visit.node);
      visit.at_most = meter_.metric().UpperBound(visit.distance, tree.Radius(visit.node));
      if (IsSpent(visit.part, visit.node) || visit.at_most < floor_) return;
      goes_on = right.IsLeaf();
    }
    nodes_.push(visit);
  }

  void Enter(uint32_t part, Node node) {
    const PointRef center{part, TreeOf(part).rows[node.center]};
    const double distance = meter_.Distance(query_, snapshot_.PointOf(center));
    if (distance >= floor_) Offer({distance, center});
    if (IsSpent(part, node)) return;
    const double at_most = meter_.metric().UpperBound(distance, TreeOf(part).Radius(node));
    if (at_most >= floor_) nodes_.push({at_most, distance, part, node});
  }

  // Whether a node has nothing to add to its center, which brought its copies along.
  bool IsSpent(uint32_t part, Node node) const {
    const Copies* copies = snapshot_.parts[part].segment->copies();
    return node.IsLeaf() || (copies != nullptr && copies->Fills(TreeOf(part), node));
  }

  void Offer(const Neighbor& neighbor) {
    const auto [part, row] = neighbor.point;
    const Copies* copies = snapshot_.parts[part].segment->copies();
    const Row group = copies == nullptr ? Copies::kNoGroup : copies->GroupOf(row);
    if (group == Copies::kNoGroup) {
      if (snapshot_.parts[part].Has(row)) Keep(neighbor);
    } else if (groups_.emplace(part, group).second) {
      std::vector<Neighbor> first;
      AppendFirstCopies(snapshot_, part, group, neighbor.distance, k_, nullptr, first);
      for (const Neighbor& copy : first) Keep(copy);
    }
  }

  void Keep(const Neighbor& neighbor) {
    found_.push_back(neighbor);
    std::ranges::push_heap(found_, Farther{snapshot_});
    if (found_.size() > k_) {
      std::ranges::pop_heap(found_, Farther{snapshot_});
      found_.pop_back();
    }
    if (found_.size() == k_) floor_ = found_.front().distance;
  }

  Meter& meter_;
  const Snapshot& snapshot_;
  Point query_;
  size_t k_;
  double floor_ = 0;             // No nearer point is wanted.
  std::vector<Neighbor> found_;  // A heap with the nearest on top.
  std::priority_queue<Visit> nodes_;
  absl::flat_hash_set<std::pair<uint32_t, Row>> groups_;  // Of copies, that were offered.
};

}  // namespace

std::vector<Neighbor> FindFarthest(Meter& meter, const Snapshot& snapshot, Point query, size_t k) {
  return k == 0 ? std::vector<Neighbor>() : FarthestSearch(meter, snapshot, query, k).Run();
}

}  // namespace farpoint
