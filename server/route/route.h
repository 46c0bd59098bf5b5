#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <vector>

#include "server/route/neighbor.h"
#include "server/route/traversal.h"

namespace farpoint {

// One way to index, search and order the points of a tree. packed/ is the route for few dimensions,
// and scan/ the one for all else; RouteFor() in planner/ picks. All routes give the same answers.
//
// A route has no state, and is thread-safe. It reads only segments whose index it made. Once a
// meter says to stop, results mean nothing.
class Route {
 public:
  virtual ~Route() = default;

  // ---- Making segments ----

  // The order in which a new segment should keep these points. Empty if the preorder of their
  // greedy tree is best.
  virtual std::optional<std::vector<Row>> RowOrder(Meter& meter, const Column& points) const = 0;

  // Derives the search index of a segment's points. Null if they need none. It may point into
  // their bytes.
  virtual std::unique_ptr<const SearchIndex> NewIndex(const Metric& metric,
                                                      const Column& points) const = 0;
  // The memory that NewIndex() takes for this many points.
  virtual size_t IndexBytes(const Metric& metric, size_t rows) const = 0;

  // Whether the route builds exact greedy trees faster than the paper's algorithms do. It then has
  // a RowOrder().
  virtual bool builds_trees() const { return false; }
  // Builds the exact tree of a segment that has none yet. Empty if that would take longer than
  // `budget` distances do, and always unless builds_trees().
  virtual std::optional<GreedyTree> BuildTree(Meter& /*meter*/,
                                              const std::shared_ptr<const Segment>& /*segment*/,
                                              uint64_t /*budget*/) const {
    return std::nullopt;
  }

  // Whether a search pays for each segment however small, and needs no greedy tree. It is then
  // worth copying several segments into one for it. Such a route has a RowOrder().
  virtual bool spans_segments() const { return false; }

  // Whether its segments may have Amendments. Such a route neither builds trees nor tests rows, and
  // has no index of a filter's matches, so a row can come to match without any of those changing.
  virtual bool takes_amendments() const { return false; }

  // ---- Queries ----

  // The most queries that it searches together. A scan reads each point once for all of them, and a
  // walk overlaps their waits for memory.
  virtual size_t search_group() const = 0;

  // Replaces `found[i]` with the neighbors of `queries[i]`, sorted by distance and then id. It
  // takes up to search_group() queries, and may act as if any of a segment's Copies were gone.
  // It may also leave out the points that k such copies beat.
  virtual void Search(Meter& meter, const Snapshot& snapshot, std::span<const Point> queries,
                      const SearchOptions& options,
                      std::span<std::vector<Neighbor>> found) const = 0;

  // Whether Search() takes a RowTest.
  virtual bool tests_rows() const { return false; }

  // Rows of a segment among which are all in the box, in order. Empty if the route cannot find them
  // without a pass.
  virtual std::optional<std::vector<Row>> RowsAround(const Metric& /*metric*/,
                                                     const Segment& /*segment*/,
                                                     const Box& /*box*/) const {
    return std::nullopt;
  }

  // Sets `counts[i]` to the number of points within a finite `radius` of `queries[i]`, inclusive.
  // It takes as many queries.
  virtual void Count(Meter& meter, const Snapshot& snapshot, std::span<const Point> queries,
                     double radius, std::span<uint64_t> counts) const = 0;

  // Whether the snapshot's trees are known to prune well, so that a sample of their tops stands for
  // all points. Those of a few hundred points are too small to tell.
  virtual bool Prunes(const Snapshot& /*snapshot*/) const { return true; }
  // Whether one traversal that has all of the snapshot as sites is quicker than many searches of
  // it.
  virtual bool PrefersSites(const Snapshot& /*snapshot*/) const { return false; }

  // Starts the exact greedy order after `sites`: at least one, and no stored point twice.
  virtual std::unique_ptr<Traversal> NewTraversal(Meter& meter, const Snapshot& snapshot,
                                                  std::span<const Site> sites) const = 0;
  // About what a traversal of `count` points costs, in distances.
  virtual uint64_t TraversalCost(const Snapshot& snapshot, size_t count) const = 0;
  // Up to this many sites, a traversal starts after them sooner than it would find them again.
  virtual size_t MaxResumedSites(const Snapshot& snapshot) const = 0;
  // About the working memory of a traversal, once it has this many sites.
  virtual size_t TraversalBytes(const Snapshot& snapshot, size_t sites) const = 0;
};

}  // namespace farpoint
