#include "server/packed/index.h"

#include <algorithm>
#include <cmath>

namespace farpoint {

namespace {

const PackedIndex& IndexOf(const Part& part) {
  return static_cast<const PackedIndex&>(*part.index());
}

PackedLayout FastestLayout(const Metric& metric, const Column& points) {
  if (metric.embeds_in_floats()) return {metric, points, LayoutPrecision::kFloat};
  PackedLayout rounded(metric, points, LayoutPrecision::kRounded);
  const Rounding& rounding = rounded.rounding();
  if (rounding.margin < kInfinity && rounding.margin <= rounding.tolerance) return rounded;
  return {metric, points, LayoutPrecision::kDouble};
}

bool AreInReach(const Metric& metric, const Rounding& rounding, std::span<const Point> queries) {
  if (metric.space().IsSpherical() && rounding.reach >= 2) return true;
  const size_t dimension = metric.embedded_dimension();
  std::array<double, kMaxPackedDimension> coordinates;  // NOLINT(*-member-init): Embed() fills it.
  double farthest = 0;
  for (const Point query : queries) {
    metric.Embed(query, coordinates.data());
    for (size_t axis = 0; axis < dimension; ++axis)
      farthest = std::max(farthest, std::abs(coordinates[axis] - rounding.origin[axis]));
  }
  return farthest <= rounding.reach;
}

}  // namespace

PackedIndex::PackedIndex(const Metric& metric, const Column& points)
    : layout_(FastestLayout(metric, points)) {}

const PackedLayout& PackedIndex::Doubles(const Metric& metric, const Part& part) const {
  if (layout_.precision() == LayoutPrecision::kDouble) return layout_;
  std::call_once(doubles_.built, [&] {
    CachePool& caches = part.segment->caches();
    if (part.segment->index() == this) {
      doubles_.room = caches.Reserve(2 * layout_.MemoryBytes());
      doubles_.layout =
          std::make_unique<PackedLayout>(metric, part.segment->points(), LayoutPrecision::kDouble);
    } else {
      const Part all{part.segment};
      const PackedLayout& whole = IndexOf(all).Doubles(metric, all);
      doubles_.room = caches.Reserve(whole.BytesOfBoxes());
      doubles_.layout = std::make_unique<PackedLayout>(whole.Without(part.selection->excluded));
    }
  });
  return *doubles_.layout;
}

const PackedLayout& PackedIndex::WithoutCopies(const PackedLayout& layout, const Part& part) const {
  Lazy& lazy = without_copies_[&layout == &layout_ ? 0 : 1];
  std::call_once(lazy.built, [&] {
    const RowSet* filtered = part.segment->index() == this ? nullptr : &part.selection->excluded;
    lazy.room = part.segment->caches().Reserve(layout.BytesOfBoxes());
    lazy.layout =
        std::make_unique<PackedLayout>(layout.Without(part.segment->copies()->RowsWith(filtered)));
  });
  return *lazy.layout;
}

void SkipCopies(std::span<const Part> parts, Layouts& layouts) {
  for (size_t at = 0; at < parts.size(); ++at) {
    if (parts[at].segment->copies() != nullptr)
      layouts.of_parts[at] = &IndexOf(parts[at]).WithoutCopies(*layouts.of_parts[at], parts[at]);
  }
}

Layouts LayoutsOf(const Metric& metric, std::span<const Part> parts,
                  std::span<const Point> queries) {
  Layouts layouts;
  for (const Part& part : parts) layouts.of_parts.push_back(&IndexOf(part).layout());
  if (metric.embeds_in_floats()) return layouts;

  double tolerance = kInfinity;
  bool all_rounded = true;
  for (const PackedLayout* layout : layouts.of_parts) {
    all_rounded &= layout->precision() == LayoutPrecision::kRounded;
    layouts.margin = std::max(layouts.margin, layout->rounding().margin);
    tolerance = std::min(tolerance, layout->rounding().tolerance);
  }
  const PackedLayout& largest = *std::ranges::max(layouts.of_parts, {}, &PackedLayout::leaf_count);
  if (all_rounded && layouts.margin <= tolerance && AreInReach(metric, largest.rounding(), queries))
    return layouts;
  for (size_t part = 0; part < parts.size(); ++part)
    layouts.of_parts[part] = &IndexOf(parts[part]).Doubles(metric, parts[part]);
  return layouts;
}

}  // namespace farpoint
