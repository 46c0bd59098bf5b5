#include "server/query/search.h"

#include "server/planner/planner.h"

namespace farpoint {

void Search(Meter& meter, const Snapshot& snapshot, Point query, const SearchOptions& options,
            std::vector<Neighbor>& found) {
  SearchGroup(meter, snapshot, {&query, 1}, options, {&found, 1});
}

void SearchGroup(Meter& meter, const Snapshot& snapshot, std::span<const Point> queries,
                 const SearchOptions& options, std::span<std::vector<Neighbor>> found) {
  RouteFor(snapshot.metric).Search(meter, snapshot, queries, options, found);
}

uint64_t CountWithin(Meter& meter, const Snapshot& snapshot, Point query, double radius) {
  if (radius == kInfinity) return snapshot.size();
  const Route& route = RouteFor(snapshot.metric);
  uint64_t count = 0;
  for (const Part& part : snapshot.parts) count += route.Count(meter, part, query, radius);
  return count;
}

}  // namespace farpoint
