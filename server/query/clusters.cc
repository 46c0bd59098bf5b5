#include "server/query/clusters.h"

#include <array>

#include "absl/container/flat_hash_set.h"
#include "base/errors.h"
#include "server/builder/segment_builder.h"
#include "server/query/search.h"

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
  std::vector<Membership> memberships;
  if (points.empty()) return memberships;
  PointTable table{snapshot.metric.NewColumn(), NewIdColumn(IdType::kUint)};
  absl::flat_hash_set<Point> seen;
  for (size_t rank = 0; rank < centers.size(); ++rank) {
    if (!seen.insert(centers[rank]).second) continue;  // A later copy wins no point.
    AppendUintId(rank, table.ids);
    table.points.Append(centers[rank]);
  }
  ASSIGN_OR_RETURN(auto segment, BuildSegment(meter, table, {}));
  const Snapshot index{snapshot.metric, {{std::move(segment)}}};

  memberships.reserve(points.size());
  std::array<Point, kSearchGroup> queries;
  std::array<std::vector<Neighbor>, kSearchGroup> found;
  for (size_t first = 0; first < points.size(); first += kSearchGroup) {
    const size_t count = std::min(kSearchGroup, points.size() - first);
    for (size_t i = 0; i < count; ++i) queries[i] = snapshot.PointOf(points[first + i]);
    SearchGroup(meter, index, std::span(queries).first(count), {.k = 1}, found);
    if (meter.ShouldStop()) return meter.status();
    for (size_t i = 0; i < count; ++i) {
      memberships.push_back(
          {static_cast<uint32_t>(UintOf(index.IdOf(found[i][0].point))), found[i][0].distance});
    }
  }
  return memberships;
}

}  // namespace farpoint
