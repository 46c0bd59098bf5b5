#include "server/packed/packing_order.h"

#include <algorithm>
#include <array>
#include <bit>
#include <span>

#include "server/packed/layout.h"

namespace farpoint {
namespace {

// A sort key in the upper half and a row in the lower. One comparison orders both, and no two are
// equal.
using KeyedRow = uint64_t;

// Moves the `count` smallest to the front. This is quickselect with a partition that does not
// branch, which is several times faster on random keys than std::nth_element. It sets the larger
// rows aside in `spare`, since a swap in place would wait for the stores before it.
void SelectSmallest(std::span<KeyedRow> rows, size_t count, KeyedRow* spare) {
  for (int rounds = 0; rounds < 40 && rows.size() > 3; ++rounds) {
    if (count == 0 || count == rows.size()) return;
    const auto [low, high] = std::minmax(rows[rows.size() / 4], rows[rows.size() * 3 / 4]);
    const KeyedRow pivot = std::clamp(rows[rows.size() / 2], low, high);
    size_t smaller = 0;
    ForEachBelow(rows.size(), [&](size_t i) {
      const KeyedRow row = rows[i];
      rows[smaller] = spare[i - smaller] = row;
      smaller += row < pivot ? 1 : 0;
    });
    std::copy_n(spare, rows.size() - smaller, &rows[smaller]);
    if (count <= smaller) {
      rows = rows.first(smaller);
    } else {
      rows = rows.subspan(smaller);
      count -= smaller;
    }
  }
  std::ranges::nth_element(rows, rows.begin() + static_cast<ptrdiff_t>(count));
}

class Splitter {
 public:
  Splitter(const Metric& metric, const Column& points)
      : dimension_(metric.embedded_dimension()),
        coordinates_(LargeArray<double>(points.size() * dimension_)),
        spare_(AllocateLarge<KeyedRow>(points.size())) {
    ForEachBelow(points.size(),
                 [&](Row row) { metric.Embed(points[row], &coordinates_[row * dimension_]); });
  }

  // Puts the first `count` rows on the low side of their longest axis.
  void Split(std::span<KeyedRow> rows, size_t count) const {
    const Extent extent = LongestExtent(rows);
    // Keys are offsets within the extent, so that 32 bits resolve points at any place and scale.
    const double scale = extent.length > 1e-290 ? 0x1p24 / extent.length : 0;
    ForEachBelow(rows.size(), [&](size_t i) {
      KeyedRow& row = rows[i];
      const double offset = (Coordinate(row, extent.axis) - extent.low) * scale;
      const auto key = static_cast<int64_t>(std::clamp(offset + 0x1p31, 0.0, 0x1p32 - 1));
      row = (static_cast<uint64_t>(key) << 32) | static_cast<Row>(row);
    });
    SelectSmallest(rows, count, spare_.get());
  }

 private:
  struct Extent {
    size_t axis = 0;
    double low = 0;
    double length = 0;
  };

  double Coordinate(KeyedRow row, size_t axis) const {
    return coordinates_[static_cast<Row>(row) * dimension_ + axis];
  }

  // Finds the axis along which a sample of the rows spreads widest.
  Extent LongestExtent(std::span<const KeyedRow> rows) const {
    const size_t stride = std::max<size_t>(rows.size() / 128, 2);
    Extent longest;
    for (size_t axis = 0; axis < dimension_; ++axis) {
      double low = kInfinity;
      double high = -kInfinity;
      for (size_t i = 0; i < rows.size(); i += stride) {
        low = std::min(low, Coordinate(rows[i], axis));
        high = std::max(high, Coordinate(rows[i], axis));
      }
      if (high - low > longest.length) longest = {axis, low, high - low};
    }
    return longest;
  }

  size_t dimension_;
  std::vector<double> coordinates_;
  hwy::AlignedFreeUniquePtr<KeyedRow[]> spare_;
};

}  // namespace

std::vector<Row> PackingOrder(Meter& meter, const Column& points) {
  const Splitter splitter(meter.metric(), points);
  std::vector<KeyedRow> keyed = LargeArray<KeyedRow>(points.size());
  ForEachBelow(points.size(), [&](Row row) { keyed[row] = row; });

  for (std::vector<std::span<KeyedRow>> pending{keyed}; !pending.empty() && !meter.ShouldStop();) {
    const std::span<KeyedRow> rows = pending.back();
    pending.pop_back();
    if (rows.size() <= PackedLayout::kLeafRows) continue;
    // Split near the middle, between two children of the node that these rows belong to.
    size_t child_rows = PackedLayout::kLeafRows;
    while (child_rows * PackedLayout::kFanout < rows.size()) child_rows *= PackedLayout::kFanout;
    const size_t count = CeilDiv(rows.size(), child_rows) / 2 * child_rows;
    splitter.Split(rows, count);
    meter.Poll(rows.size());
    pending.push_back(rows.subspan(count));
    pending.push_back(rows.first(count));
  }
  return {keyed.begin(), keyed.end()};
}

}  // namespace farpoint
