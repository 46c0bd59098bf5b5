#include "server/query/search.h"

#include <algorithm>

#include "server/planner/planner.h"
#include "server/route/parallel.h"

namespace farpoint {

void Search(Meter& meter, const Snapshot& snapshot, Point query, const SearchOptions& options,
            std::vector<Neighbor>& found) {
  SearchGroup(meter, snapshot, {&query, 1}, options, {&found, 1});
}

size_t SearchGroupSize(const Metric& metric) { return RouteFor(metric).search_group(); }

void SearchGroup(Meter& meter, const Snapshot& snapshot, std::span<const Point> queries,
                 const SearchOptions& options, std::span<std::vector<Neighbor>> found) {
  RouteFor(snapshot.metric).Search(meter, snapshot, queries, options, found);
}

void SearchMany(Meter& meter, const Snapshot& snapshot, std::span<const Point> queries,
                const SearchOptions& options, std::span<std::vector<Neighbor>> found) {
  const size_t group = SearchGroupSize(snapshot.metric);
  InStretches(meter, queries.size(), std::max<size_t>(group, 128),
              [&](Meter& own, size_t first, size_t count) {
                for (size_t at = first; at < first + count && !own.ShouldStop(); at += group) {
                  const size_t size = std::min(group, first + count - at);
                  SearchGroup(own, snapshot, queries.subspan(at, size), options,
                              found.subspan(at, size));
                }
              });
}

void CountGroup(Meter& meter, const Snapshot& snapshot, std::span<const Point> queries,
                double radius, std::span<uint64_t> counts) {
  std::ranges::fill(counts, snapshot.size());
  if (radius < kInfinity) RouteFor(snapshot.metric).Count(meter, snapshot, queries, radius, counts);
}

}  // namespace farpoint
