#include "server/query/segment_builder.h"

#include <algorithm>
#include <array>
#include <numeric>
#include <optional>
#include <utility>

#include "base/errors.h"
#include "server/query/traversal.h"

namespace farpoint {
namespace {

constexpr size_t kMaxPackedRouteDimension = 6;
// A score in a SIMD lane takes about this many times less than a distance in Clarkson's algorithm.
constexpr uint64_t kScoresPerEvaluation = 32;
// From this size on, a layout outgrows the caches.
constexpr Row kMinLocalRows = 300'000;
// The working memory of each route, for each point.
constexpr size_t kPackedScratchBytes = 40;
constexpr size_t kClarksonScratchBytes = 256;

void ForEachRow(const Snapshot& snapshot, auto visit) {
  for (uint32_t part = 0; part < snapshot.parts.size(); ++part) {
    for (Row row = 0; row < snapshot.parts[part].segment->size(); ++row) {
      if (snapshot.parts[part].Has(row)) visit(PointRef{part, row});
    }
  }
}

PointTable TableOf(const Snapshot& snapshot) {
  PointTable table{snapshot.metric.NewColumn(), Column(snapshot.parts[0].segment->ids().width())};
  table.Reserve(snapshot.size());
  ForEachRow(snapshot, [&](PointRef point) {
    table.points.Append(snapshot.PointOf(point));
    table.ids.Append(snapshot.IdOf(point));
  });
  for (const Part& part : snapshot.parts) {
    for (const TagColumn& tag : part.segment->table().tags) {
      if (table.FindTag(tag.key) != nullptr) continue;
      TagColumnBuilder builder(tag.key);
      ForEachRow(snapshot, [&](PointRef point) { builder.Append(snapshot.TagOf(point, tag.key)); });
      table.tags.push_back(std::move(builder).Finish());
    }
  }
  return table;
}

// Lists the children of each point together, in the greedy order. That is all of the order that a
// tree keeps.
std::vector<Insertion> WithSiblingsInOrder(std::span<const Insertion> insertions,
                                           const Column& ids) {
  std::vector<uint32_t> ends = LargeArray<uint32_t>(insertions.size());
  for (const Insertion& insertion : insertions.subspan(1)) ++ends[insertion.predecessor];
  std::exclusive_scan(ends.begin(), ends.end(), ends.begin(), uint32_t{1});
  // For now, `predecessor` holds an insertion's own step.
  std::vector<Insertion> listed = LargeArray<Insertion>(insertions.size(), insertions[0]);
  for (uint32_t step = 1; step < insertions.size(); ++step)
    listed[ends[insertions[step].predecessor]++] = {insertions[step].row, step,
                                                    insertions[step].distance};

  std::vector<uint32_t> new_steps = LargeArray<uint32_t>(insertions.size());
  for (uint32_t parent = 0, next = 1; parent < insertions.size(); ++parent) {
    std::sort(listed.begin() + next, listed.begin() + ends[parent],
              [&](const Insertion& a, const Insertion& b) {
                return a.distance != b.distance ? a.distance > b.distance : ids[a.row] < ids[b.row];
              });
    for (; next < ends[parent]; ++next)
      new_steps[std::exchange(listed[next].predecessor, new_steps[parent])] = next;
  }
  return listed;
}

// The steps to the exact tree of a segment that has none yet. Empty if it takes more than `budget`
// scores.
std::optional<std::vector<Insertion>> TraversePacked(Meter& meter,
                                                     const std::shared_ptr<const Segment>& segment,
                                                     uint64_t budget) {
  const Snapshot snapshot{meter.metric(), {{segment, nullptr}}};
  const PointRef root = snapshot.SmallestId();
  const uint64_t limit = meter.evaluations() + budget;
  const bool local = segment->size() >= kMinLocalRows;
  auto traversal = (local ? NewLocalTraversal : NewPackedTraversal)(
      meter, snapshot, std::array{Site{snapshot.PointOf(root), root}});
  std::vector<Insertion> insertions;
  ReserveLarge(insertions, segment->size());
  insertions.push_back({root.row, 0, kInfinity});
  for (; const Ranked* next = traversal->Peek(); traversal->Advance()) {
    if (meter.evaluations() > limit || meter.ShouldStop()) return std::nullopt;
    insertions.push_back({next->point.row, next->predecessor, next->insertion_distance});
  }
  traversal.reset();
  if (local) return WithSiblingsInOrder(insertions, segment->ids());
  return insertions;
}

std::shared_ptr<Segment> Pack(Meter& meter, const PointTable& table) {
  return std::make_shared<Segment>(meter.metric(), table.Gather(PackingOrder(meter, table.points)));
}

// Gives a packed segment its exact tree. Returns null where scores cannot tell the points apart,
// as when their squares underflow, so that the traversal runs out of budget.
absl::StatusOr<std::shared_ptr<const Segment>> GrowTree(Meter& meter,
                                                        std::shared_ptr<Segment> segment,
                                                        const ConstructOptions& options) {
  const uint64_t budget = uint64_t{options.budget} * segment->size();
  const auto insertions = TraversePacked(meter, segment, budget * kScoresPerEvaluation);
  if (insertions) {
    GreedyTree tree =
        AssembleTree(meter, *insertions, [&](Row row) { return segment->points()[row]; }, budget);
    tree.guarantee.exact_prefix = tree.size();
    segment->set_tree(std::move(tree));
  }
  RETURN_IF_ERROR(meter.status());
  return insertions ? std::move(segment) : nullptr;
}

// Puts the rows in the order in which searches read them.
absl::StatusOr<std::shared_ptr<const Segment>> Arrange(Meter& meter, const PointTable& table,
                                                       GreedyTree tree) {
  const Metric& metric = meter.metric();
  const std::vector<Row> order =
      PackedLayout::Suits(metric) ? PackingOrder(meter, table.points) : tree.rows;
  RETURN_IF_ERROR(meter.status());
  std::vector<Row> new_rows(order.size());
  for (Row row = 0; row < order.size(); ++row) new_rows[order[row]] = row;
  for (Row& row : tree.rows) row = new_rows[row];
  auto segment = std::make_shared<Segment>(metric, table.Gather(order));
  segment->set_tree(std::move(tree));
  return segment;
}

absl::StatusOr<GreedyTree> JoinTrees(Meter& meter, const Snapshot& snapshot, Refinement refinement,
                                     ConstructOptions options) {
  const Forest forest = ForestOf(snapshot);
  if (refinement == Refinement::kExact) return Refine(meter, forest, Precision::kExact, options);
  if (refinement == Refinement::kNearExact)
    return Refine(meter, forest, Precision::kNearExact, options);
  // A budget that every part used up would only be used up again.
  const auto ran_out = [](const Part& part) {
    return part.segment->tree().guarantee.greedy_factor == kInfinity;
  };
  if (std::ranges::all_of(snapshot.parts, ran_out)) options.budget /= 8;
  return Merge(meter, forest, options);
}

}  // namespace

bool TakesPackedRoute(const Metric& metric, MergeStrategy strategy) {
  return strategy == MergeStrategy::kAuto && PackedLayout::Suits(metric) &&
         metric.embedded_dimension() <= kMaxPackedRouteDimension;
}

absl::StatusOr<std::shared_ptr<const Segment>> BuildSegment(Meter& meter, const PointTable& table,
                                                            const BuildOptions& options) {
  const Metric& metric = meter.metric();
  if (TakesPackedRoute(metric, options.strategy)) {
    ASSIGN_OR_RETURN(auto segment, GrowTree(meter, Pack(meter, table), options.construct));
    if (segment) return segment;
  }
  ASSIGN_OR_RETURN(GreedyTree tree, Build(meter, table.points, table.ids, options.construct));
  return Arrange(meter, table, std::move(tree));
}

absl::StatusOr<std::shared_ptr<const Segment>> JoinSegments(Meter& meter, const Snapshot& snapshot,
                                                            Refinement refinement,
                                                            const BuildOptions& options) {
  const Metric& metric = meter.metric();
  if (TakesPackedRoute(metric, options.strategy)) {
    std::shared_ptr<Segment> packed = Pack(meter, TableOf(snapshot));
    ASSIGN_OR_RETURN(auto segment, GrowTree(meter, std::move(packed), options.construct));
    if (segment) return segment;
  }
  ASSIGN_OR_RETURN(GreedyTree tree, JoinTrees(meter, snapshot, refinement, options.construct));
  return Arrange(meter, TableOf(snapshot), std::move(tree));
}

size_t JoinBytes(const Metric& metric, const PointTable& table, MergeStrategy strategy) {
  // The rows take a new order, and so a second copy for a while.
  return Segment::EstimateBytes(metric, table) + table.points.MemoryBytes() +
         table.size() *
             (TakesPackedRoute(metric, strategy) ? kPackedScratchBytes : kClarksonScratchBytes);
}

size_t JoinBytes(const Snapshot& snapshot, MergeStrategy strategy) {
  size_t bytes = 0;
  for (const Part& part : snapshot.parts)
    bytes += JoinBytes(snapshot.metric, part.segment->table(), strategy);
  return bytes;
}

}  // namespace farpoint
