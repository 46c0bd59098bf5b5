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

  const size_t group = SearchGroupSize(snapshot.metric);
  InStretches(meter, points.size(), kPointsPerTask, [&](Meter& own, size_t begin, size_t size) {
    std::vector<Point> queries(group);
    std::vector<std::vector<Neighbor>> found(group);
    for (size_t first = begin; first < begin + size; first += group) {
      const size_t count = std::min(group, begin + size - first);
      for (size_t i = 0; i < count; ++i) queries[i] = snapshot.PointOf(points[first + i]);
      SearchGroup(own, index, std::span(queries).first(count), {.k = 1}, found);
      if (own.ShouldStop()) return;
      for (size_t i = 0; i < count; ++i) {
        const auto& [distance, center] = found[i][0];
        memberships[first + i] = {static_cast<uint32_t>(UintOf(index.IdOf(center))), distance};
      }
    }
  });
  RETURN_IF_ERROR(meter.status());
  return memberships;
}

size_t CentersBytes(const Snapshot& snapshot, size_t centers) {
  if (snapshot.parts.empty()) return 0;
  const PointTable& model = snapshot.parts[0].segment->table();
  const size_t bytes =
      model.points.bytes().size() + BuildBytes(snapshot.metric, model, MergeStrategy::kAuto);
  return centers * (bytes / model.size());
}

}  // namespace farpoint
