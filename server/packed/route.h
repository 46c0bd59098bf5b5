#pragma once

#include "server/route/route.h"

namespace farpoint {

// The route for coordinates in up to PackedLayout::kMaxDimension dimensions. Its search index is a
// PackedIndex, and its queries read that alone, never the greedy trees.
class PackedRoute final : public Route {
 public:
  static constexpr size_t kSearchGroup = 16;

  explicit constexpr PackedRoute(bool builds_trees) noexcept : builds_trees_(builds_trees) {}

  std::optional<std::vector<Row>> RowOrder(Meter& meter, const Column& points) const override;
  std::unique_ptr<const SearchIndex> NewIndex(const Metric& metric,
                                              const Column& points) const override;
  size_t IndexBytes(const Metric& metric, size_t rows) const override;
  bool builds_trees() const override { return builds_trees_; }
  bool spans_segments() const override { return true; }
  // In build_tree.cc.
  std::optional<GreedyTree> BuildTree(Meter& meter, const std::shared_ptr<const Segment>& segment,
                                      uint64_t budget) const override;

  size_t search_group() const override { return kSearchGroup; }
  // In search.cc.
  void Search(Meter& meter, const Snapshot& snapshot, std::span<const Point> queries,
              const SearchOptions& options, std::span<std::vector<Neighbor>> found) const override;
  bool tests_rows() const override { return true; }
  // In box_search.cc.
  std::optional<std::vector<Row>> RowsAround(const Metric& metric, const Segment& segment,
                                             const Box& box) const override;
  // In count.cc.
  void Count(Meter& meter, const Snapshot& snapshot, std::span<const Point> queries, double radius,
             std::span<uint64_t> counts) const override;
  std::unique_ptr<Traversal> NewTraversal(Meter& meter, const Snapshot& snapshot,
                                          std::span<const Site> sites) const override;
  uint64_t TraversalCost(const Snapshot& snapshot, size_t /*count*/) const override {
    return snapshot.size();
  }
  size_t MaxResumedSites(const Snapshot& /*snapshot*/) const override { return SIZE_MAX; }
  size_t TraversalBytes(const Snapshot& snapshot, size_t /*sites*/) const override {
    return 18 * snapshot.row_count();
  }

 private:
  bool builds_trees_;
};

}  // namespace farpoint
