#include "server/query/count.h"

#include <bit>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "server/query/count.cc"
#include <hwy/foreach_target.h>

#include "server/query/packed-inl.h"

HWY_BEFORE_NAMESPACE();
namespace farpoint::HWY_NAMESPACE {
namespace {

template <typename Probe>
class PackedCount {
 public:
  static uint64_t Run(Meter& meter, const Part& part, Point query, double radius) {
    return PackedCount(meter, part, query, radius).CountNode(part.layout().root_level(), 0);
  }

 private:
  using T = typename Probe::T;

  PackedCount(Meter& meter, const Part& part, Point query, double radius)
      : meter_(meter),
        part_(part),
        query_(query),
        radius_(radius),
        probe_(meter.metric(), query),
        outer_(ScoreBound<T>(meter.metric(), radius)),
        inner_(static_cast<T>(
            std::min<double>(meter.metric().ScoreAt(radius), std::numeric_limits<T>::max()))) {}

  // A pair as far apart as the radius has a loosened score of at least `inner_`.
  template <size_t kCount>
  HWY_INLINE uint32_t SurelyInside(const Block<T, kCount>& scores) const {
    return ~Block<T, kCount>::All(inner_).AtMost(Loosen(scores));
  }

  // NOLINTNEXTLINE(misc-no-recursion): a layout has at most seven levels.
  uint64_t CountNode(size_t level, size_t node) {
    const T* boxes = part_.layout().template Boxes<T>(level, node);
    const uint32_t whole = SurelyInside(probe_.FarScores(boxes));
    uint64_t count = 0;
    for (uint32_t children = ChildrenOf(part_.layout(), level, node) &
                             probe_.NearScores(boxes).AtMost(Block<T, kFanout>::All(outer_));
         children != 0; children &= children - 1) {
      const int place = std::countr_zero(children);
      const size_t child = node * kFanout + place;
      count += ((whole >> place) & 1) != 0 ? RowsUnder(level, child)
               : level > 0                 ? CountNode(level - 1, child)
                                           : CountLeaf(child);
    }
    return count;
  }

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
    const auto scores = probe_.LeafScores(part_.layout().template Leaf<T>(leaf));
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
  Point query_;
  double radius_;
  Probe probe_;
  T outer_;
  T inner_;
};

uint64_t CountInLayout(Meter& meter, const Part& part, Point query, double radius) {
  return RunWithProbe<PackedCount>(meter.metric(), meter, part, query, radius);
}

}  // namespace
}  // namespace farpoint::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace farpoint {
namespace {

HWY_EXPORT(CountInLayout);

uint64_t CountInTree(Meter& meter, const Part& part, Point query, double radius) {
  const GreedyTree& tree = part.segment->tree();
  uint64_t count = 0;
  std::vector<std::pair<Node, double>> stack;  // With the distance to the center, which is counted.
  const auto enter = [&](Node node) {
    const double distance = meter.Distance(query, part.segment->points()[tree.rows[node.center]]);
    if (distance <= radius && part.Has(tree.rows[node.center])) ++count;
    stack.emplace_back(node, distance);
  };
  for (enter(tree.Root()); !stack.empty() && !meter.ShouldStop();) {
    const auto [node, distance] = stack.back();
    stack.pop_back();
    // Every point of the node is within its radius of the center's distance.
    if (node.IsLeaf() || meter.metric().LowerBound(distance, tree.Radius(node)) > radius) continue;
    if (meter.metric().UpperBound(distance, tree.Radius(node)) > radius) {
      stack.emplace_back(tree.Left(node), distance);
      enter(tree.Right(node));
      continue;
    }
    const auto rows = std::span(tree.rows).subspan(node.begin, node.end - node.begin);
    count += part.excluded ? std::ranges::count_if(rows, [&](Row row) { return part.Has(row); })
                           : std::ssize(rows);
  }
  return count;
}

}  // namespace

uint64_t CountWithin(Meter& meter, const Snapshot& snapshot, Point query, double radius) {
  if (radius == kInfinity) return snapshot.size();
  const auto count_in =
      PackedLayout::Suits(snapshot.metric) ? HWY_DYNAMIC_DISPATCH(CountInLayout) : CountInTree;
  uint64_t count = 0;
  for (const Part& part : snapshot.parts) count += count_in(meter, part, query, radius);
  return count;
}

}  // namespace farpoint
#endif
