// Builds an exact greedy tree by traversing a packed layout.
#include <algorithm>
#include <array>
#include <numeric>
#include <utility>

#include "server/packed/route.h"
#include "server/packed/traversal.h"

namespace farpoint {
namespace {

// A score in a SIMD lane takes about this many times less than a distance in Clarkson's algorithm.
constexpr uint64_t kScoresPerEvaluation = 32;
// From this size on a layout outgrows the caches, and a build takes its points out of order.
constexpr Row kMinLocalRows = 500'000;

// Reorders insertions that came out of order: the children of each point come together, and in the
// greedy order. That is all of the order that a tree keeps.
std::vector<Insertion> WithSiblingsInOrder(std::span<const Insertion> insertions,
                                           const Column& ids) {
  std::vector<uint32_t> ends = LargeArray<uint32_t>(insertions.size());
  const size_t children = insertions.size() - 1;
  ForEachBelow(children, [&](size_t child) { ++ends[insertions[child + 1].predecessor]; });
  std::exclusive_scan(ends.begin(), ends.end(), ends.begin(), uint32_t{1});
  // For now, `predecessor` holds an insertion's own step.
  std::vector<Insertion> listed = LargeArray<Insertion>(insertions.size(), insertions[0]);
  ForEachBelow(children, [&](uint32_t child) {
    const Insertion& insertion = insertions[child + 1];
    listed[ends[insertion.predecessor]++] = {insertion.row, child + 1, insertion.distance};
  });

  std::vector<uint32_t> new_steps = LargeArray<uint32_t>(insertions.size());
  uint32_t next = 1;
  ForEachBelow(insertions.size(), [&](uint32_t parent) {
    std::sort(listed.begin() + next, listed.begin() + ends[parent],
              [&](const Insertion& a, const Insertion& b) {
                return a.distance != b.distance ? a.distance > b.distance : ids[a.row] < ids[b.row];
              });
    for (; next < ends[parent]; ++next)
      new_steps[std::exchange(listed[next].predecessor, new_steps[parent])] = next;
  });
  return listed;
}

// Returns every row of a segment as an insertion, or nothing if that takes more than `budget`
// scores.
std::optional<std::vector<Insertion>> InsertAll(Meter& meter,
                                                const std::shared_ptr<const Segment>& segment,
                                                uint64_t budget) {
  const Snapshot snapshot{meter.metric(), {{segment, nullptr}}};
  const PointRef root = snapshot.SmallestId();
  const uint64_t limit = meter.evaluations() + budget;
  const bool local = segment->size() >= kMinLocalRows;
  // A whole order gets down to the closest pairs, which a rounded layout may not tell apart.
  Layouts layouts = LayoutsOf(snapshot.metric, snapshot.parts);
  if (layouts.precision() == LayoutPrecision::kRounded)
    layouts = {{std::make_shared<PackedLayout>(snapshot.metric, segment->points(),
                                               LayoutPrecision::kDouble)}};
  auto traversal = (local ? NewLocalTraversal : NewPackedTraversal)(
      meter, snapshot, layouts, std::array{Site{snapshot.PointOf(root), root}});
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

}  // namespace

std::optional<GreedyTree> PackedRoute::BuildTree(Meter& meter,
                                                 const std::shared_ptr<const Segment>& segment,
                                                 uint64_t budget) const {
  if (!builds_trees_) return std::nullopt;
  const auto insertions = InsertAll(meter, segment, budget * kScoresPerEvaluation);
  if (!insertions) return std::nullopt;
  GreedyTree tree =
      AssembleTree(meter, *insertions, [&](Row row) { return segment->points()[row]; }, budget);
  tree.guarantee.exact_prefix = tree.size();
  return tree;
}

}  // namespace farpoint
