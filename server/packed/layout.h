#pragma once

#include <hwy/aligned_allocator.h>

#include <cstddef>
#include <cstdint>
#include <memory>
#include <vector>

#include "server/packed/rounding.h"

namespace farpoint {

// How a layout holds coordinates.
enum class LayoutPrecision : uint8_t {
  kFloat,    // Exactly. It needs Metric::embeds_in_floats().
  kDouble,   // Exactly.
  kRounded,  // As floats, relative to the middle of the layout. Walks allow for that with a margin.
};

// A segment's low-dimensional points, laid out for SIMD: a tree of bounding boxes.
//
// A *leaf* is 32 consecutive rows: their embedded coordinates, axis by axis. A node of level 0
// holds the bounding boxes of 16 consecutive leaves, a node of level 1 those of 16 nodes of level
// 0, and so on up to one root. So there are no pointers, and a word of a RowSet masks one leaf.
// Any order of the rows gives right answers; PackingOrder() gives small boxes.
//
// T is double in LayoutPrecision::kDouble, and else float.
class PackedLayout {
 public:
  static constexpr size_t kLeafRows = RowSet::kWordRows;
  static constexpr size_t kFanout = 16;
  static constexpr size_t kMaxLevels = 7;  // Enough for any number of rows.
  static constexpr size_t kMaxDimension = kMaxPackedDimension;

  // Needs coordinates in at most kMaxDimension dimensions, and at least one point.
  PackedLayout(const Metric& metric, const Column& points, LayoutPrecision precision);

  // Shares the leaves, under new boxes that bound only the rows outside `excluded`.
  PackedLayout Without(const RowSet& excluded) const;
  size_t MemoryBytes() const;
  size_t BytesOfBoxes() const;

  LayoutPrecision precision() const { return precision_; }
  // Only of a rounded layout.
  const Rounding& rounding() const { return rounding_; }

  size_t dimension() const { return dimension_; }
  size_t root_level() const { return levels_.size() - 1; }
  size_t leaf_count() const { return levels_.front().child_count; }
  size_t node_count() const { return levels_.back().first_node + 1; }
  // How many children all nodes of a level have together: leaves at level 0, and else nodes.
  size_t ChildrenBelow(size_t level) const { return levels_[level].child_count; }
  // A node's index among the nodes of all levels.
  size_t NodeNumber(size_t level, size_t node) const { return levels_[level].first_node + node; }

  // A leaf's coordinates: for each axis, those of 32 rows.
  template <typename T>
  const T* Leaf(size_t leaf) const {
    return reinterpret_cast<const T*>(leaves_.get()) + leaf * dimension_ * kLeafRows;
  }
  // The boxes of a node's children: for each axis, 16 lower ends and then 16 upper ends. An empty
  // box runs from +∞ to -∞.
  template <typename T>
  const T* Boxes(size_t level, size_t node) const {
    return reinterpret_cast<const T*>(boxes_.get()) +
           NodeNumber(level, node) * dimension_ * 2 * kFanout;
  }

  // One bit for each row of the leaf that exists and is not excluded.
  uint32_t RowsOf(size_t leaf, const auto* excluded) const {
    const uint32_t existing = leaf + 1 == leaf_count() ? last_leaf_rows_ : ~uint32_t{0};
    return excluded == nullptr ? existing : existing & ~excluded->Word(leaf);
  }

  // The memory that a layout of this many rows takes in floats.
  static size_t BytesFor(const Metric& metric, size_t rows);

 private:
  struct Level {
    size_t first_node;
    size_t child_count;
  };

  template <typename T>
  void FillLeaves(const Metric& metric, const Column& points);
  template <typename T>
  void FillBoxes(const RowSet* excluded);

  size_t dimension_;
  LayoutPrecision precision_;
  Rounding rounding_;
  uint32_t last_leaf_rows_;
  std::vector<Level> levels_;
  std::shared_ptr<const void> leaves_;
  std::shared_ptr<const void> boxes_;
};

}  // namespace farpoint
