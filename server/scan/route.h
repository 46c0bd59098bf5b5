#pragma once

#include "server/route/route.h"

namespace farpoint {

// The route for any metric. It uses the greedy trees while they prune well, and scans the rows
// where they do not, as in high dimension. Its search index is a Sketch.
class ScanRoute final : public Route {
 public:
  std::optional<std::vector<Row>> RowOrder(Meter& meter, const Column& points) const override;
  std::unique_ptr<const SearchIndex> NewIndex(const Metric& metric,
                                              const Column& points) const override;
  size_t IndexBytes(const Metric& metric, size_t rows) const override;

  bool takes_amendments() const override { return true; }
  size_t search_group() const override { return 256; }
  // In search.cc.
  void Search(Meter& meter, const Snapshot& snapshot, std::span<const Point> queries,
              const SearchOptions& options, std::span<std::vector<Neighbor>> found) const override;
  void Count(Meter& meter, const Snapshot& snapshot, std::span<const Point> queries, double radius,
             std::span<uint64_t> counts) const override;

  // In order.cc.
  bool Prunes(const Snapshot& snapshot) const override;
  bool PrefersSites(const Snapshot& snapshot) const override;
  std::unique_ptr<Traversal> NewTraversal(Meter& meter, const Snapshot& snapshot,
                                          std::span<const Site> sites) const override;
  uint64_t TraversalCost(const Snapshot& snapshot, size_t count) const override;
  size_t MaxResumedSites(const Snapshot& snapshot) const override;
  size_t TraversalBytes(const Snapshot& snapshot, size_t sites) const override;
};

}  // namespace farpoint
