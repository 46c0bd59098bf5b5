// Counts the rows of a packed layout within a radius. A box that lies wholly inside is not opened.
#include <bit>

#include "server/packed/route.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "server/packed/count.cc"
#include <hwy/foreach_target.h>

#include "server/packed/probe-inl.h"

HWY_BEFORE_NAMESPACE();
namespace farpoint::HWY_NAMESPACE {
namespace {

template <typename Probe>
class PackedCount {
 public:
  static uint64_t Run(Meter& meter, const Part& part, const Layouts& layouts, Point query,
                      double radius) {
    return PackedCount(meter, part, layouts, query, radius)
        .CountNode(layouts.of_parts[0]->root_level(), 0);
  }

 private:
  using T = typename Probe::T;

  PackedCount(Meter& meter, const Part& part, const Layouts& layouts, Point query, double radius)
      : meter_(meter),
        part_(part),
        layout_(*layouts.of_parts[0]),
        query_(query),
        radius_(radius),
        probe_(meter.metric(), query),
        loosen_(layouts.margin),
        outer_(loosen_.BoundAt(meter.metric(), radius)),
        inner_(static_cast<T>(
            std::min<double>(meter.metric().ScoreAt(radius), std::numeric_limits<T>::max()))) {
    probe_.Enter(layout_);
  }

  // Returns a bit for each score that is inside the radius whatever the rounding. A pair as far
  // apart as the radius has a loosened score of at least `inner_`.
  template <size_t kCount>
  HWY_INLINE uint32_t SurelyInside(const Block<T, kCount>& scores) const {
    return ~Block<T, kCount>::All(inner_).AtMost(loosen_(scores));
  }

  // NOLINTNEXTLINE(misc-no-recursion): a layout has at most seven levels.
  uint64_t CountNode(size_t level, size_t node) {
    const auto scores = probe_.ExtremeScores(layout_.template Boxes<T>(level, node));
    const uint32_t whole = SurelyInside(scores.far);
    uint64_t count = 0;
    for (uint32_t children =
             ChildrenOf(layout_, level, node) & scores.near.AtMost(Block<T, kFanout>::All(outer_));
         children != 0; children &= children - 1) {
      const int place = std::countr_zero(children);
      const size_t child = node * kFanout + place;
      count += ((whole >> place) & 1) != 0 ? RowsUnder(level, child)
               : level > 0                 ? CountNode(level - 1, child)
                                           : CountLeaf(child);
    }
    return count;
  }

  // The live rows under a child of a node of this level.
  uint64_t RowsUnder(size_t level, size_t child) const {
    const size_t rows = kLeafRows << (level * std::countr_zero(kFanout));
    const size_t end = std::min<size_t>((child + 1) * rows, part_.segment->size());
    if (!part_.excluded) return end - child * rows;
    uint64_t count = 0;
    for (size_t first = child * rows; first < end; first += kLeafRows)
      count += hwy::PopCount(part_.RowsFrom(first));
    return count;
  }

  uint64_t CountLeaf(size_t leaf) {
    const auto scores = probe_.LeafScores(layout_.template Leaf<T>(leaf));
    meter_.Count(kLeafRows);
    const uint32_t rows =
        part_.RowsFrom(leaf * kLeafRows) & scores.AtMost(Block<T, kLeafRows>::All(outer_));
    const uint32_t inside = SurelyInside(scores);
    uint64_t count = hwy::PopCount(rows & inside);
    for (uint32_t close = rows & ~inside; close != 0; close &= close - 1) {
      const Point point = part_.segment->points()[leaf * kLeafRows + std::countr_zero(close)];
      if (meter_.Distance(query_, point) <= radius_) ++count;
    }
    return count;
  }

  Meter& meter_;
  const Part& part_;
  const PackedLayout& layout_;
  Point query_;
  double radius_;
  Probe probe_;
  typename Probe::Loosen loosen_;
  T outer_;
  T inner_;
};

uint64_t CountInLayout(Meter& meter, const Part& part, Point query, double radius) {
  const Layouts layouts = LayoutsOf(meter.metric(), {&part, 1}, {&query, 1});
  return RunWithProbe<PackedCount>(meter.metric(), layouts, meter, part, layouts, query, radius);
}

}  // namespace
}  // namespace farpoint::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace farpoint {

HWY_EXPORT(CountInLayout);

void PackedRoute::Count(Meter& meter, const Snapshot& snapshot, std::span<const Point> queries,
                        double radius, std::span<uint64_t> counts) const {
  for (size_t i = 0; i < queries.size(); ++i) {
    counts[i] = 0;
    for (const Part& part : snapshot.parts)
      counts[i] += HWY_DYNAMIC_DISPATCH(CountInLayout)(meter, part, queries[i], radius);
  }
}

}  // namespace farpoint
#endif
