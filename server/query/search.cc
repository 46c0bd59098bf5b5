#include "server/query/search.h"

#include <algorithm>

#include "server/planner/planner.h"
#include "server/query/copies.h"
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
  for (uint32_t part = 0; part < snapshot.parts.size(); ++part) {
    if (snapshot.parts[part].segment->copies() != nullptr)
      AddNearestCopies(meter, snapshot, part, queries, options, found);
  }
}

void SearchEach(Meter& meter, const Snapshot& snapshot, size_t first, size_t count,
                const SearchOptions& options, absl::FunctionRef<Point(size_t)> query_at,
                absl::FunctionRef<void(size_t, std::vector<Neighbor>&)> take) {
  // Few at a time, where each may find very many points.
  const size_t most = std::max<size_t>((1 << 16) / std::max<size_t>(options.k, 1), 8);
  std::vector<Point> group(std::min({SearchGroupSize(snapshot.metric), most, count}));
  std::vector<std::vector<Neighbor>> found(group.size());
  for (const size_t end = first + count; first < end; first += group.size()) {
    group.resize(std::min(group.size(), end - first));
    for (size_t i = 0; i < group.size(); ++i) group[i] = query_at(first + i);
    SearchGroup(meter, snapshot, group, options, std::span(found).first(group.size()));
    if (meter.ShouldStop()) return;
    for (size_t i = 0; i < group.size() && meter.status().ok(); ++i) take(first + i, found[i]);
  }
}

void SearchMany(Meter& meter, const Snapshot& snapshot, std::span<const Point> queries,
                const SearchOptions& options, std::span<std::vector<Neighbor>> found) {
  const size_t group = SearchGroupSize(snapshot.metric);
  InStretches(meter, queries.size(), std::max<size_t>(group, 128),
              [&](Meter& own, size_t first, size_t count) {
                SearchEach(
                    own, snapshot, first, count, options, [&](size_t at) { return queries[at]; },
                    [&](size_t at, std::vector<Neighbor>& answer) { found[at].swap(answer); });
              });
}

void CountGroup(Meter& meter, const Snapshot& snapshot, std::span<const Point> queries,
                double radius, std::span<uint64_t> counts) {
  std::ranges::fill(counts, snapshot.size());
  if (radius < kInfinity) RouteFor(snapshot.metric).Count(meter, snapshot, queries, radius, counts);
}

}  // namespace farpoint
