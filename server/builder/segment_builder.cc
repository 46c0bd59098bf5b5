#include "server/builder/segment_builder.h"

#include <algorithm>
#include <optional>
#include <utility>

#include "base/errors.h"
#include "server/column/borrowed.h"
#include "server/segment/table_builder.h"

namespace farpoint {
namespace {

// The working memory of a build for each point: by a route, and by the paper's algorithms.
constexpr size_t kRouteScratchBytes = 40;
constexpr size_t kClarksonScratchBytes = 256;

// From about this intrinsic dimension on, a construction runs out of budget.
constexpr double kHopelessDimension = 4.75;
// Up to this one it never does, so a join tries even where its inputs have run out before.
constexpr double kSafeDimension = 3.5;

// A segment without a tree, with its rows in the order of a route that has one.
std::shared_ptr<Segment> OrderRows(Meter& meter, const Route& route, const PointTable& table) {
  return NewSegment(meter.metric(),
                    table.Gather(route.RowOrder(meter, table.points).value_or(std::vector<Row>())));
}
std::shared_ptr<Segment> OrderRows(Meter& meter, const Route& route, const Snapshot& snapshot) {
  Column points = PointsOf(snapshot);
  const std::vector<Row> order = route.RowOrder(meter, points).value_or(std::vector<Row>());
  return NewSegment(meter.metric(), TableOf(snapshot, std::move(points), order));
}

// A deferred tree takes a few milliseconds at most, which its first reader must wait.
constexpr size_t kMaxDeferredRows = 4095;

GreedyTree BuildDeferredTree(const Metric& metric, const Route& route, const Segment& segment,
                             const ConstructOptions& options) {
  Meter meter(metric);  // It never says to stop, so nothing fails.
  std::optional<GreedyTree> tree =
      route.BuildTree(meter, Borrowed(segment), uint64_t{options.budget} * segment.size());
  return tree ? *std::move(tree) : *Build(meter, segment.points(), segment.ids(), options);
}

// Has the route build the tree of such a segment, now or on its first use. Returns null if it runs
// out of budget, as where squares underflow and scores cannot tell the points apart.
absl::StatusOr<std::shared_ptr<Segment>> BuildOnRoute(Meter& meter, const Route& route,
                                                      std::shared_ptr<Segment> segment,
                                                      const BuildOptions& options) {
  if (options.is_short_lived && segment->size() <= kMaxDeferredRows) {
    RETURN_IF_ERROR(meter.status());
    segment->DeferTree([metric = meter.metric(), &route, options](const Segment& self) {
      return BuildDeferredTree(metric, route, self, options.construct);
    });
    return segment;
  }
  std::optional<GreedyTree> tree =
      route.BuildTree(meter, segment, uint64_t{options.construct.budget} * segment->size());
  RETURN_IF_ERROR(meter.status());
  if (!tree) return nullptr;
  segment->set_tree(*std::move(tree));
  return segment;
}

// Makes a segment of some points and a tree on them. `table_in(order)` returns their table, with
// the rows in the order that the route wants.
absl::StatusOr<std::shared_ptr<Segment>> SegmentWithTree(Meter& meter, const Route& route,
                                                         const Column& points, GreedyTree tree,
                                                         auto table_in) {
  const std::vector<Row> order = route.RowOrder(meter, points).value_or(tree.rows);
  RETURN_IF_ERROR(meter.status());
  std::vector<Row> new_rows(order.size());
  for (Row row = 0; row < order.size(); ++row) new_rows[order[row]] = row;
  for (Row& row : tree.rows) row = new_rows[row];
  std::shared_ptr<Segment> segment = NewSegment(meter.metric(), table_in(order));
  segment->set_tree(std::move(tree));
  return segment;
}

// Joins the trees of all parts by GTMerge or GTRefine.
absl::StatusOr<GreedyTree> JoinTrees(Meter& meter, const Snapshot& snapshot, Refinement refinement,
                                     const BuildOptions& build) {
  const Forest forest = ForestOf(snapshot);
  size_t in_ball_trees = 0;
  for (const Part& part : snapshot.parts)
    in_ball_trees += part.segment->tree().IsBallTree() ? part.size() : 0;
  const bool ran_out = in_ball_trees > snapshot.size() / 2;
  ConstructOptions options = build.construct;
  options.max_dimension = ran_out ? kSafeDimension : kHopelessDimension;
  if (refinement == Refinement::kExact) return Refine(meter, forest, Precision::kExact, options);
  if (refinement == Refinement::kNearExact)
    return Refine(meter, forest, Precision::kNearExact, options);
  if (build.strategy == MergeStrategy::kLinear) {
    // GTMerge always runs, but on ball trees it gives up sooner.
    options.max_dimension = kInfinity;
    if (in_ball_trees == snapshot.size()) options.budget /= 8;
  }
  return Merge(meter, forest, options);
}

// The index has no tree, so a search scans it unless the route has a row order.
std::unique_ptr<Copies> CopiesIn(const Metric& metric, const PointTable& table) {
  std::unique_ptr<Copies> copies = Copies::Find(table);
  if (!copies) return nullptr;
  PointTable groups{metric.NewColumn(), FreshIds(0, copies->group_count())};
  for (Row group = 0; group < copies->group_count(); ++group)
    groups.points.Append(table.points[copies->RowsOf(group)[0]]);
  Meter meter(metric);
  const Route& route = RouteFor(metric);
  if (const auto order = route.RowOrder(meter, groups.points)) groups = groups.Gather(*order);
  std::unique_ptr<const SearchIndex> index = route.NewIndex(metric, groups.points);
  copies->set_index(std::make_shared<Segment>(std::move(groups), std::move(index), nullptr));
  return copies;
}

}  // namespace

std::shared_ptr<Segment> NewSegment(const Metric& metric, PointTable table) {
  std::unique_ptr<const SearchIndex> index = RouteFor(metric).NewIndex(metric, table.points);
  std::unique_ptr<Copies> copies = CopiesIn(metric, table);
  return std::make_shared<Segment>(std::move(table), std::move(index), std::move(copies));
}

absl::StatusOr<std::shared_ptr<Segment>> BuildSegment(Meter& meter, const PointTable& table,
                                                      const BuildOptions& options) {
  const Route& route = RouteFor(meter.metric(), options.strategy);
  if (route.builds_trees()) {
    ASSIGN_OR_RETURN(auto segment,
                     BuildOnRoute(meter, route, OrderRows(meter, route, table), options));
    if (segment) return segment;
  }
  ConstructOptions construct = options.construct;
  if (options.strategy == MergeStrategy::kAuto) construct.max_dimension = kHopelessDimension;
  ASSIGN_OR_RETURN(GreedyTree tree, Build(meter, table.points, table.ids, construct));
  return SegmentWithTree(meter, route, table.points, std::move(tree),
                         [&](std::span<const Row> order) { return table.Gather(order); });
}

absl::StatusOr<std::shared_ptr<Segment>> JoinSegments(Meter& meter, const Snapshot& snapshot,
                                                      Refinement refinement,
                                                      const BuildOptions& options) {
  const Route& route = RouteFor(meter.metric(), options.strategy);
  if (route.builds_trees()) {
    ASSIGN_OR_RETURN(auto segment,
                     BuildOnRoute(meter, route, OrderRows(meter, route, snapshot), options));
    if (segment) return segment;
  }
  ASSIGN_OR_RETURN(GreedyTree tree, JoinTrees(meter, snapshot, refinement, options));
  Column points = PointsOf(snapshot);
  return SegmentWithTree(meter, route, points, std::move(tree), [&](std::span<const Row> order) {
    return TableOf(snapshot, std::move(points), order);
  });
}

absl::StatusOr<std::shared_ptr<Segment>> SpanSegments(Meter& meter, const Snapshot& snapshot) {
  std::shared_ptr<Segment> segment = OrderRows(meter, RouteFor(meter.metric()), snapshot);
  RETURN_IF_ERROR(meter.status());
  return segment;
}

absl::StatusOr<std::shared_ptr<Segment>> BuildForSearch(Meter& meter, const PointTable& table) {
  const Route& route = RouteFor(meter.metric());
  if (!route.spans_segments()) return BuildSegment(meter, table, {});
  std::shared_ptr<Segment> segment = OrderRows(meter, route, table);
  RETURN_IF_ERROR(meter.status());
  return segment;
}

size_t SegmentBytes(const Metric& metric, const TableSize& table) {
  return Segment::BytesBesideIndex(table) + RouteFor(metric).IndexBytes(metric, table.rows);
}

size_t BuildBytes(const Metric& metric, const TableSize& table, MergeStrategy strategy) {
  const size_t scratch =
      RouteFor(metric, strategy).builds_trees() ? kRouteScratchBytes : kClarksonScratchBytes;
  // The points take a new order, and so a second copy for a while.
  return SegmentBytes(metric, table) + table.point_bytes + table.rows * scratch;
}

}  // namespace farpoint
