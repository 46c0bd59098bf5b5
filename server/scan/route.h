#pragma once

#include "server/route/route.h"

namespace farpoint {

// The route for any metric. It walks the greedy trees while they prune well, and scans the rows
// where they do not, as in high dimension. Its search index is a Sketch.
class ScanRoute final : public Route {
 public:
  std::optional<std::vector<Row>> RowOrder(Meter& meter, const Column& points) const override;
  std::unique_ptr<const SearchIndex> NewIndex(const Metric& metric,
                                              const Column& points) const override;
  size_t IndexBytes(const Metric& metric, size_t rows) const override;

  // In search.cc.
  void Search(Meter& meter, const Snapshot& snapshot, std::span<const Point> queries,
              const SearchOptions& options, std::span<std::vector<Neighbor>> found) const override;
  // In count.cc.
  uint64_t Count(Meter& meter, const Part& part, Point query, double radius) const override;
  std::unique_ptr<Traversal> NewTraversal(Meter& meter, const Snapshot& snapshot,
                                          std::span<const Site> sites) const override;
  uint64_t TraversalCost(size_t rows, size_t count) const override {
    return rows * std::min<size_t>(count, 64);
  }
  // Each given site is measured against all before it.
  size_t max_resumed_sites() const override { return 1024; }
  size_t traversal_bytes_per_row() const override { return 128; }
};

}  // namespace farpoint
