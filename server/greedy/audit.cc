#include "server/greedy/audit.h"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <vector>

#include "base/errors.h"
#include "server/column/row_set.h"
#include "server/greedy/heap_order.h"

namespace farpoint {
namespace {

absl::Status Fault(Position position, std::string_view what) {
  return Error(kDataDamaged, fmt::format("at position {} of a greedy tree, {}", position, what));
}

bool IsLength(double value) { return std::isfinite(value) && value >= 0; }

// Checks the radius of `node` against the points of its right child.
absl::Status CheckRadius(Meter& meter, const GreedyTree& tree, const Column& points, Node node) {
  const Point center = points[tree.rows[node.center]];
  const double radius = tree.Radius(node);
  if (tree.Radius(tree.Left(node)) > radius) {
    return Fault(node.begin, "the radius is below that of the left child");
  }
  // Every point is measured: skipping by the radii below would trust what is being checked.
  for (Position position = node.begin; position < tree.ends[node.begin]; ++position) {
    if (meter.ShouldStop()) return meter.status();
    const double distance = meter.Distance(center, points[tree.rows[position]]);
    if (position == node.begin && distance != tree.insertion_distances[position]) {
      return Fault(position, fmt::format("the insertion distance is {} but measures {}",
                                         tree.insertion_distances[position], distance));
    }
    if (distance > radius) {
      return Fault(node.begin,
                   fmt::format("a point lies {} away, past the radius {}", distance, radius));
    }
  }
  return absl::OkStatus();
}

absl::Status CheckExactPrefix(const GreedyTree& tree, const Column& ids) {
  HeapOrder order;
  order.Add(tree, ids, tree.Root(), 0);
  double last_distance = kInfinity;
  Id last_id;
  for (uint32_t rank = 1; rank < tree.guarantee.exact_prefix; ++rank, order.Split(0)) {
    const HeapOrder::Entry& next = order.top();
    const Id id = ids[next.NextRow()];
    if (next.insertion_distance > last_distance ||
        (next.insertion_distance == last_distance && id <= last_id)) {
      return Fault(next.node.begin, "the stored order is not greedy");
    }
    last_distance = next.insertion_distance;
    last_id = id;
  }
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<uint32_t> CheckStructure(const GreedyTree& tree, Row row_count) {
  if (row_count == 0 || tree.rows.size() != row_count || tree.ends.size() != row_count ||
      tree.insertion_distances.size() != row_count || tree.radii.size() != row_count ||
      tree.ends[0] != row_count) {
    return Fault(0, fmt::format("the arrays do not hold {} points", row_count));
  }
  if (!(tree.guarantee.greedy_factor >= 1) || tree.guarantee.exact_prefix > row_count) {
    return Fault(0, "the guarantee is impossible");
  }
  struct Ancestor {
    Position end;
    uint32_t depth;  // Of its node that is yet to be split.
  };
  std::vector<Ancestor> path;
  RowSet seen(row_count);
  uint32_t depth = 0;
  for (Position position = 0; position < row_count; ++position) {
    if (tree.rows[position] >= row_count || !seen.Insert(tree.rows[position])) {
      return Fault(position, "the row is out of range or repeated");
    }
    if (position == 0) {
      path.push_back({row_count, 0});
      continue;
    }
    while (path.back().end <= position) path.pop_back();
    if (tree.ends[position] <= position || tree.ends[position] > path.back().end) {
      return Fault(position, "the subtree does not nest in its parent's");
    }
    if (!IsLength(tree.insertion_distances[position]) || !IsLength(tree.radii[position])) {
      return Fault(position, "a distance is negative or not finite");
    }
    const uint32_t below = ++path.back().depth;
    depth = std::max(depth, below);
    path.push_back({tree.ends[position], below});
  }
  return depth;
}

absl::StatusOr<uint32_t> Audit(Meter& meter, const GreedyTree& tree, const Column& points,
                               const Column& ids) {
  ASSIGN_OR_RETURN(const uint32_t depth, CheckStructure(tree, points.size()));
  for (Position center = 0; center < tree.size(); ++center) {
    for (Node node = tree.Subtree(center); !node.IsLeaf(); node = tree.Left(node)) {
      RETURN_IF_ERROR(CheckRadius(meter, tree, points, node));
    }
  }
  RETURN_IF_ERROR(CheckExactPrefix(tree, ids));
  return depth;
}

}  // namespace farpoint
