#include "server/packed/index.h"

#include <algorithm>
#include <cmath>

#include "server/column/borrowed.h"
#include "server/column/yielding.h"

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

std::shared_ptr<const PackedLayout> PackedIndex::Lazy::Get(
    CachePool& pool, size_t bytes, const std::shared_ptr<const PackedLayout>& source, auto make) {
  struct Owner {
    Reservation room;
    std::shared_ptr<const PackedLayout> source;
    PackedLayout layout;
  };
  const std::lock_guard lock(mutex);
  if (std::shared_ptr<const PackedLayout> known = layout.Get()) return known;
  const Yielding yielding(false);  // Queries wait for the lock.
  const auto owner = std::make_shared<Owner>(Owner{pool.Reserve(bytes), source, make()});
  std::shared_ptr<const PackedLayout> made(owner, &owner->layout);
  layout = pool.Keep(made);
  return made;
}

std::shared_ptr<const PackedLayout> PackedIndex::Doubles(const Metric& metric,
                                                         const Part& part) const {
  if (layout_.precision() == LayoutPrecision::kDouble) return Borrowed(layout_);
  const Segment& segment = *part.segment;
  std::shared_ptr<const PackedLayout> whole =
      IndexOf({part.segment})
          .doubles_.Get(segment.caches(), 2 * layout_.MemoryBytes(), nullptr, [&] {
            segment.caches().ThrowIfOverdrawn();
            return PackedLayout(metric, segment.points(), LayoutPrecision::kDouble);
          });
  if (segment.index() == this) return whole;
  return doubles_.Get(segment.caches(), whole->BytesOfBoxes(), whole,
                      [&] { return whole->Without(part.selection->excluded); });
}

std::shared_ptr<const PackedLayout> PackedIndex::WithoutCopies(
    const std::shared_ptr<const PackedLayout>& layout, const Part& part) const {
  Lazy& lazy = without_copies_[layout.get() == &layout_ ? 0 : 1];
  return lazy.Get(part.segment->caches(), layout->BytesOfBoxes(), layout, [&] {
    const RowSet* filtered = part.segment->index() == this ? nullptr : &part.selection->excluded;
    return layout->Without(part.segment->copies()->RowsWith(filtered));
  });
}

void SkipCopies(std::span<const Part> parts, Layouts& layouts) {
  for (size_t at = 0; at < parts.size(); ++at) {
    if (parts[at].segment->copies() != nullptr)
      layouts.of_parts[at] = IndexOf(parts[at]).WithoutCopies(layouts.of_parts[at], parts[at]);
  }
}

Layouts LayoutsOf(const Metric& metric, std::span<const Part> parts,
                  std::span<const Point> queries) {
  Layouts layouts;
  for (const Part& part : parts) layouts.of_parts.push_back(Borrowed(IndexOf(part).layout()));
  if (metric.embeds_in_floats()) return layouts;

  double tolerance = kInfinity;
  bool all_rounded = true;
  for (const auto& layout : layouts.of_parts) {
    all_rounded &= layout->precision() == LayoutPrecision::kRounded;
    layouts.margin = std::max(layouts.margin, layout->rounding().margin);
    tolerance = std::min(tolerance, layout->rounding().tolerance);
  }
  const PackedLayout& largest =
      **std::ranges::max_element(layouts.of_parts, {}, &PackedLayout::leaf_count);
  if (all_rounded && layouts.margin <= tolerance && AreInReach(metric, largest.rounding(), queries))
    return layouts;
  for (size_t part = 0; part < parts.size(); ++part)
    layouts.of_parts[part] = IndexOf(parts[part]).Doubles(metric, parts[part]);
  return layouts;
}

}  // namespace farpoint
