#include "server/packed/layout.h"

#include <algorithm>
#include <array>
#include <bit>
#include <limits>

namespace farpoint {
namespace {

size_t LayoutBytes(size_t leaves, size_t nodes, size_t dimension, bool floats) {
  return (leaves * PackedLayout::kLeafRows + nodes * 2 * PackedLayout::kFanout) * dimension *
         (floats ? sizeof(float) : sizeof(double));
}

}  // namespace

PackedLayout::PackedLayout(const Metric& metric, const Column& points, LayoutPrecision precision)
    : dimension_(metric.embedded_dimension()),
      precision_(precision),
      rounding_(precision == LayoutPrecision::kRounded ? RoundingOf(metric, points) : Rounding()),
      last_leaf_rows_(~uint32_t{0} >> (kLeafRows - 1 - (points.size() - 1) % kLeafRows)) {
  size_t children = CeilDiv(size_t{points.size()}, kLeafRows);
  size_t first_node = 0;
  do {
    levels_.push_back({first_node, children});
    children = CeilDiv(children, kFanout);
    first_node += children;
  } while (children > 1);
  const bool floats = precision != LayoutPrecision::kDouble;
  floats ? FillLeaves<float>(metric, points) : FillLeaves<double>(metric, points);
  floats ? FillBoxes<float>(nullptr) : FillBoxes<double>(nullptr);
}

PackedLayout PackedLayout::Without(const RowSet& excluded) const {
  PackedLayout narrowed = *this;
  precision_ == LayoutPrecision::kDouble ? narrowed.FillBoxes<double>(&excluded)
                                         : narrowed.FillBoxes<float>(&excluded);
  return narrowed;
}

size_t PackedLayout::MemoryBytes() const {
  return LayoutBytes(leaf_count(), node_count(), dimension_,
                     precision_ != LayoutPrecision::kDouble);
}

size_t PackedLayout::BytesOfBoxes() const {
  return LayoutBytes(0, node_count(), dimension_, precision_ != LayoutPrecision::kDouble);
}

size_t PackedLayout::BytesFor(const Metric& metric, size_t rows) {
  const size_t leaves = CeilDiv(rows, kLeafRows);
  size_t nodes = std::min<size_t>(leaves, 1);  // The root, and then each level under it.
  for (size_t level = CeilDiv(leaves, kFanout); level > 1; level = CeilDiv(level, kFanout))
    nodes += level;
  return LayoutBytes(leaves, nodes, metric.embedded_dimension(), /*floats=*/true);
}

template <typename T>
void PackedLayout::FillLeaves(const Metric& metric, const Column& points) {
  auto leaves = AllocateLarge<T>(leaf_count() * dimension_ * kLeafRows);
  std::array<double, kMaxDimension> coordinates{};
  ForEachBelow(leaf_count() * kLeafRows, [&](size_t row) {
    if (row < points.size()) metric.Embed(points[row], coordinates.data());  // Else, padding.
    T* lane = &leaves[row / kLeafRows * dimension_ * kLeafRows + row % kLeafRows];
    for (size_t axis = 0; axis < dimension_; ++axis) {
      lane[axis * kLeafRows] = static_cast<T>(coordinates[axis] - rounding_.origin[axis]);
    }
  });
  leaves_ = std::shared_ptr<T[]>(std::move(leaves));
}

template <typename T>
void PackedLayout::FillBoxes(const RowSet* excluded) {
  constexpr T kFar = std::numeric_limits<T>::infinity();
  const size_t node_size = dimension_ * 2 * kFanout;
  auto boxes = AllocateLarge<T>(node_count() * node_size);
  for (size_t i = 0; i < node_count() * node_size; ++i)
    boxes[i] = i / kFanout % 2 == 0 ? kFar : -kFar;

  for (size_t level = 0; level < levels_.size(); ++level) {
    ForEachBelow<kLeafRows>(ChildrenBelow(level), [&](size_t child) {
      T* box = &boxes[NodeNumber(level, child / kFanout) * node_size + child % kFanout];
      for (size_t axis = 0; axis < dimension_; ++axis, box += 2 * kFanout) {
        T low = kFar;
        T high = -kFar;
        if (level == 0) {
          const T* values = Leaf<T>(child) + axis * kLeafRows;
          for (uint32_t rows = RowsOf(child, excluded); rows != 0; rows &= rows - 1) {
            low = std::min(low, values[std::countr_zero(rows)]);
            high = std::max(high, values[std::countr_zero(rows)]);
          }
        } else {
          const T* lows = &boxes[NodeNumber(level - 1, child) * node_size + axis * 2 * kFanout];
          low = *std::min_element(lows, lows + kFanout);
          high = *std::max_element(lows + kFanout, lows + 2 * kFanout);
        }
        box[0] = low;
        box[kFanout] = high;
      }
    });
  }
  boxes_ = std::shared_ptr<T[]>(std::move(boxes));
}

}  // namespace farpoint
