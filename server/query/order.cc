#include "server/query/order.h"

#include <algorithm>
#include <chrono>

#include "base/errors.h"
#include "server/greedy/heap_order.h"
#include "server/planner/planner.h"
#include "server/route/clarkson_traversal.h"

namespace farpoint {
namespace {

// Reads the order off a tree's exact prefix, and its first steps off the segment's head. It ends
// where that prefix does.
class StoredTraversal final : public Traversal {
 public:
  explicit StoredTraversal(const Segment& segment)
      : tree_(segment.tree()), head_(segment.order_head().steps) {
    heap_.Add(tree_, segment.ids(), tree_.Root(), 0);
  }

  const Ranked* Peek() override {
    if (rank_ >= tree_.guarantee.exact_prefix) return nullptr;
    const Insertion step = rank_ < head_.size() ? head_[rank_] : StepInTree();
    return &(next_ = {{0, step.row}, step.predecessor, step.distance});
  }
  void Advance() override { ++rank_; }

  // Whether it ended before the points did.
  bool FellShort() const { return rank_ >= tree_.guarantee.exact_prefix && rank_ < tree_.size(); }

 private:
  Insertion StepInTree() {
    while (heap_rank_ < rank_) heap_.Split(heap_rank_++);
    return {heap_.top().NextRow(), heap_.top().label, heap_.top().insertion_distance};
  }

  const GreedyTree& tree_;
  std::span<const Insertion> head_;
  HeapOrder heap_;
  uint32_t heap_rank_ = 1;  // Of the heap's top.
  uint32_t rank_ = 1;
  Ranked next_{};
};

// Whether the order asked for is the one that a stored tree holds.
bool StartsAtOnlyRoot(const Snapshot& snapshot, std::span<const Site> sites) {
  return snapshot.parts.size() == 1 && !snapshot.parts[0].excluded && sites.size() == 1 &&
         sites[0].stored == PointRef{0, snapshot.parts[0].segment->tree().rows[0]};
}

// Draws an evenly spread sample, by a heap-order traversal of all parts that skips excluded points.
// Every point is within Resolution() of one that has come out.
class Sampler {
 public:
  explicit Sampler(const Snapshot& snapshot) : snapshot_(snapshot) {
    for (uint32_t part = 0; part < snapshot.parts.size(); ++part) {
      Reveal(part, snapshot.parts[part].segment->tree().Root());
    }
  }

  // Splits nodes until it has made `count` splits and has as many points, since a split may reveal
  // many points or none. It stops sooner once the resolution is `resolution` or finer.
  void Run(Meter& meter, size_t count, double resolution) {
    target_ = resolution;
    coarse_nodes_ = std::ranges::count_if(heap_.frontier(), [&](const HeapOrder::Entry& entry) {
      return entry.tree->Radius(entry.node) > target_;
    });
    for (size_t splits = 0;
         std::min(splits, sample_.size()) < count && coarse_nodes_ > 0 && !meter.ShouldStop();
         ++splits) {
      const HeapOrder::Entry entry = heap_.Pop();
      if (entry.tree->Radius(entry.node) > target_) --coarse_nodes_;
      Keep(entry.label, entry.tree->Left(entry.node));
      Reveal(entry.label, entry.tree->Right(entry.node));
    }
  }

  double Resolution() const {
    double resolution = 0;
    for (const HeapOrder::Entry& entry : heap_.frontier()) {
      resolution = std::max(resolution, entry.tree->Radius(entry.node));
    }
    return resolution;
  }

  std::vector<PointRef> TakeSample() { return std::move(sample_); }

 private:
  // Puts a node on the frontier.
  void Keep(uint32_t part, Node node) {
    const Segment& segment = *snapshot_.parts[part].segment;
    heap_.Add(segment.tree(), segment.ids(), node, part);
    if (!node.IsLeaf() && segment.tree().Radius(node) > target_) ++coarse_nodes_;
  }

  // Adds a subtree's center to the sample or, if that is excluded, its highest live descendants.
  void Reveal(uint32_t part, Node subtree) {
    const GreedyTree& tree = snapshot_.parts[part].segment->tree();
    for (Position position = subtree.center; position < subtree.end;) {
      if (snapshot_.parts[part].Has(tree.rows[position])) {
        sample_.push_back({part, tree.rows[position]});
        Keep(part, tree.Subtree(position));
        position = tree.ends[position];
      } else {
        ++position;
      }
    }
  }

  const Snapshot& snapshot_;
  HeapOrder heap_;
  std::vector<PointRef> sample_;
  double target_ = kInfinity;
  size_t coarse_nodes_ = 0;  // Frontier nodes wider than the target.
};

// How many splits a sample for `limit` takes at most. The parts overlap in space, so each needs its
// own few samples for every point of the answer.
size_t MaxSplits(const Snapshot& snapshot, size_t sites, const OrderLimit& limit) {
  constexpr size_t kSamplesPerPoint = 4;
  return kSamplesPerPoint * (std::min(limit.count, snapshot.size()) + sites + 1) *
         snapshot.parts.size();
}

}  // namespace

absl::StatusOr<Order> CollectOrder(Meter& meter, Traversal& traversal, const OrderLimit& limit,
                                   const OnProgress& on_progress) {
  using Clock = std::chrono::steady_clock;
  constexpr std::chrono::milliseconds kInterval{100};
  Clock::time_point next_report = Clock::now() + kInterval;
  Order order;
  while (!meter.ShouldStop()) {
    const Ranked* next = traversal.Peek();
    if (meter.ShouldStop()) break;
    if (next == nullptr) return order;
    if (order.points.size() == limit.count || next->insertion_distance <= limit.radius) {
      order.covering_radius = order.next_distance = next->insertion_distance;
      order.next = *next;
      return order;
    }
    if (on_progress && Clock::now() >= next_report) {
      RETURN_IF_ERROR(on_progress(order.points, next->insertion_distance));
      next_report = Clock::now() + kInterval;
    }
    order.points.push_back(*next);
    traversal.Advance();
  }
  return meter.status();
}

size_t StoredOrderLength(const Snapshot& snapshot) {
  if (snapshot.parts.size() != 1 || snapshot.parts[0].excluded) return 0;
  return snapshot.parts[0].segment->tree().guarantee.exact_prefix;
}

absl::StatusOr<Order> ExactOrder(Meter& meter, const Snapshot& snapshot,
                                 std::span<const Site> sites, const OrderLimit& limit,
                                 const OnProgress& on_progress) {
  if (StartsAtOnlyRoot(snapshot, sites)) {
    StoredTraversal stored(*snapshot.parts[0].segment);
    absl::StatusOr<Order> order = CollectOrder(meter, stored, limit);
    if (!order.ok() || !stored.FellShort()) return order;
  }
  return CollectOrder(meter, *RouteFor(snapshot.metric).NewTraversal(meter, snapshot, sites), limit,
                      on_progress);
}

absl::StatusOr<Order> ApproximateOrder(Meter& meter, const Snapshot& snapshot,
                                       std::span<const Site> sites, const OrderLimit& limit) {
  Sampler sampler(snapshot);
  sampler.Run(meter, MaxSplits(snapshot, sites.size(), limit), limit.radius / 4);
  const double resolution = sampler.Resolution();

  // A point is within the resolution of the sample, which the order covers within its own radius.
  OrderLimit sample_limit = limit;
  if (limit.radius > 0 && resolution > 0)
    sample_limit.radius = limit.radius * (1 - 1e-6) - resolution;
  ASSIGN_OR_RETURN(
      Order order,
      CollectOrder(meter, *NewSampleTraversal(meter, snapshot, sites, sampler.TakeSample()),
                   sample_limit));
  order.resolution = resolution;
  order.covering_radius = snapshot.metric.UpperBound(order.next_distance, resolution);
  return order;
}

bool IsSampleQuicker(const Snapshot& snapshot, size_t sites, const OrderLimit& limit) {
  // Ordering a point of a sample takes about as long as this many of a traversal's distances.
  constexpr size_t kCostPerSample = 512;
  const Route& route = RouteFor(snapshot.metric);
  if (!route.Prunes(snapshot)) return false;
  const size_t most = route.TraversalCost(snapshot, sites + limit.count) / kCostPerSample;
  if (MaxSplits(snapshot, sites, limit) <= most) return true;
  if (limit.radius <= 0 || sites > most) return false;
  // Only a trial tells how large the sample for a net is.
  Meter meter(snapshot.metric);
  Sampler sampler(snapshot);
  sampler.Run(meter, most, limit.radius / 4);
  return sampler.Resolution() <= limit.radius / 4;
}

}  // namespace farpoint
