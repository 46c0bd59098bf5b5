#include "server/query/clusters.h"

#include "absl/container/flat_hash_set.h"
#include "base/errors.h"
#include "server/builder/segment_builder.h"
#include "server/query/search.h"
#include "server/route/parallel.h"

namespace farpoint {

std::vector<Point> CentersOf(const Snapshot& snapshot, std::span<const Site> seeds,
                             std::span<const Ranked> order) {
  std::vector<Point> centers;
  for (const Site& seed : seeds) centers.push_back(seed.point);
  for (const Ranked& ranked : order) centers.push_back(snapshot.PointOf(ranked.point));
  return centers;
}

// The centers get an index of their own, in which a center's id is its rank.
absl::StatusOr<std::vector<Membership>> AssignToCenters(Meter& meter, const Snapshot& snapshot,
                                                        std::span<const PointRef> points,
                                                        std::span<const Point> centers) {
  constexpr size_t kPointsPerTask = 4096;
  std::vector<Membership> memberships(points.size());
  if (points.empty()) return memberships;
  PointTable table{snapshot.metric.NewColumn(), NewIdColumn(IdType::kUint)};
  absl::flat_hash_set<Point> seen;
  for (size_t rank = 0; rank < centers.size(); ++rank) {
    if (!seen.insert(centers[rank]).second) continue;  // A later copy wins no point.
    AppendUintId(rank, table.ids);
    table.points.Append(centers[rank]);
  }
  ASSIGN_OR_RETURN(auto segment, BuildForSearch(meter, table));
  const Snapshot index{snapshot.metric, {{std::move(segment)}}};

  const auto point_at = [&](size_t at) { return snapshot.PointOf(points[at]); };
  const auto assign = [&](size_t at, const std::vector<Neighbor>& found) {
    const auto& [distance, center] = found[0];
    memberships[at] = {static_cast<uint32_t>(UintOf(index.IdOf(center))), distance};
  };
  InStretches(meter, points.size(), kPointsPerTask, [&](Meter& own, size_t first, size_t count) {
    SearchEach(own, index, first, count, {.k = 1}, point_at, assign);
  });
  RETURN_IF_ERROR(meter.status());
  return memberships;
}

size_t CentersBytes(const Snapshot& snapshot, size_t centers) {
  if (snapshot.parts.empty()) return 0;
  const PointTable& model = snapshot.parts[0].segment->table();
  const size_t bytes =
      model.points.bytes().size() + BuildBytes(snapshot.metric, model.Size(), MergeStrategy::kAuto);
  return centers * (bytes / model.size());
}

}  // namespace farpoint
