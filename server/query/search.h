// Nearest and Within.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "absl/functional/function_ref.h"
#include "server/metric/meter.h"
#include "server/route/neighbor.h"

namespace farpoint {

// Replaces `found` with the k points nearest to `query` within the maximum distance, sorted by
// distance and then id. If the meter says to stop, they mean nothing.
void Search(Meter& meter, const Snapshot& snapshot, Point query, const SearchOptions& options,
            std::vector<Neighbor>& found);

// How many queries the functions below take at once.
size_t SearchGroupSize(const Metric& metric);

// Search() for a group of queries. It replaces `found[i]` with the answer to query i.
void SearchGroup(Meter& meter, const Snapshot& snapshot, std::span<const Point> queries,
                 const SearchOptions& options, std::span<std::vector<Neighbor>> found);

// Searches around the queries numbered `first` to `first + count - 1`, group after group on this
// thread, and passes each answer to `take` until the meter says to stop.
void SearchEach(Meter& meter, const Snapshot& snapshot, size_t first, size_t count,
                const SearchOptions& options, absl::FunctionRef<Point(size_t)> query_at,
                absl::FunctionRef<void(size_t, std::vector<Neighbor>&)> take);

// SearchGroup() for any number of queries, on the threads of the current oneTBB arena.
void SearchMany(Meter& meter, const Snapshot& snapshot, std::span<const Point> queries,
                const SearchOptions& options, std::span<std::vector<Neighbor>> found);

// Sets `counts[i]` to the number of points within `radius` of query i, inclusive. A node that lies
// wholly inside is counted without a distance. If the meter says to stop, the counts mean nothing.
void CountGroup(Meter& meter, const Snapshot& snapshot, std::span<const Point> queries,
                double radius, std::span<uint64_t> counts);

}  // namespace farpoint
