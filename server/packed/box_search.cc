// Finds the rows of a packed layout that may lie in a box.
#include <algorithm>
#include <array>
#include <bit>
#include <limits>

#include "server/packed/index.h"
#include "server/packed/route.h"

namespace farpoint {

namespace {

template <typename T>
class BoxSearch {
 public:
  // The ends are rounded as the layout's coordinates were, which keeps their order among those.
  BoxSearch(const PackedLayout& layout, const Box& embedded) : layout_(layout) {
    const auto rounded = [&](double end, size_t axis) {
      constexpr double kLargest = std::numeric_limits<T>::max();
      return static_cast<T>(std::clamp(end - layout.rounding().origin[axis], -kLargest, kLargest));
    };
    for (size_t axis = 0; axis < layout.dimension(); ++axis) {
      low_[axis] = rounded(embedded.low[axis], axis);
      high_[axis] = rounded(embedded.high[axis], axis);
    }
  }

  std::vector<Row> Run() && {
    Visit(layout_.root_level(), 0);
    return std::move(rows_);
  }

 private:
  static constexpr size_t kFanout = PackedLayout::kFanout;
  static constexpr size_t kLeafRows = PackedLayout::kLeafRows;

  // Which of kCount boxes meet the one searched. Their ends on the next axis are `stride` further.
  template <size_t kCount>
  std::array<uint32_t, kCount> Meeting(const T* lows, const T* highs, size_t stride) const {
    std::array<uint32_t, kCount> meets;  // NOLINT(*-member-init): filled next.
    meets.fill(1);
    for (size_t axis = 0; axis < layout_.dimension(); ++axis, lows += stride, highs += stride) {
      for (size_t lane = 0; lane < kCount; ++lane)
        meets[lane] &= static_cast<uint32_t>(lows[lane] <= high_[axis]) &
                       static_cast<uint32_t>(highs[lane] >= low_[axis]);
    }
    return meets;
  }

  // NOLINTNEXTLINE(misc-no-recursion): a layout has at most seven levels.
  void Visit(size_t level, size_t node) {
    const T* boxes = layout_.Boxes<T>(level, node);
    const auto meets = Meeting<kFanout>(boxes, boxes + kFanout, 2 * kFanout);
    for (size_t place = 0; place < kFanout; ++place) {
      if (meets[place] == 0) continue;  // As for all children that do not exist.
      level > 0 ? Visit(level - 1, node * kFanout + place) : VisitLeaf(node * kFanout + place);
    }
  }

  void VisitLeaf(size_t leaf) {
    const T* coordinates = layout_.Leaf<T>(leaf);
    const auto meets = Meeting<kLeafRows>(coordinates, coordinates, kLeafRows);
    const size_t count = std::popcount(layout_.RowsOf(leaf, static_cast<const RowSet*>(nullptr)));
    size_t end = rows_.size();
    rows_.resize(end + count);
    for (size_t lane = 0; lane < count; ++lane) {
      rows_[end] = leaf * kLeafRows + lane;
      end += meets[lane];
    }
    rows_.resize(end);
  }

  const PackedLayout& layout_;
  std::array<T, PackedLayout::kMaxDimension> low_{};
  std::array<T, PackedLayout::kMaxDimension> high_{};
  std::vector<Row> rows_;
};

}  // namespace

std::optional<std::vector<Row>> PackedRoute::RowsAround(const Metric& metric,
                                                        const Segment& segment,
                                                        const Box& box) const {
  // An angular layout holds directions, which say nothing of coordinates.
  if (metric.space().metric == MetricKind::kAngular) return std::nullopt;
  const PackedLayout& layout = static_cast<const PackedIndex&>(*segment.index()).layout();
  const Box embedded = box.Embedded(metric);
  if (layout.precision() == LayoutPrecision::kDouble)
    return BoxSearch<double>(layout, embedded).Run();
  return BoxSearch<float>(layout, embedded).Run();
}

}  // namespace farpoint
