#pragma once

#include <array>
#include <memory>
#include <mutex>
#include <span>

#include "absl/container/inlined_vector.h"
#include "server/packed/layout.h"
#include "server/segment/snapshot.h"

namespace farpoint {

// The search index of the packed route: a layout in floats wherever those can serve, since they are
// scored twice as fast as doubles and fill half the cache. Thread-safe.
class PackedIndex final : public SearchIndex {
 public:
  PackedIndex(const Metric& metric, const Column& points);
  explicit PackedIndex(PackedLayout layout) : layout_(std::move(layout)) {}

  std::unique_ptr<const SearchIndex> Without(const RowSet& excluded) const override {
    return std::make_unique<PackedIndex>(layout_.Without(excluded));
  }
  size_t BytesOfWithout() const override { return layout_.BytesOfBoxes(); }
  size_t MemoryBytes() const override { return layout_.MemoryBytes(); }

  const PackedLayout& layout() const { return layout_; }
  // A layout in doubles, for when the rounded one will not do. A call may build it. `part` is one
  // whose index this is.
  std::shared_ptr<const PackedLayout> Doubles(const Metric& metric, const Part& part) const;
  // One of those two, under boxes that leave out the segment's Copies. The same holds of it.
  std::shared_ptr<const PackedLayout> WithoutCopies(
      const std::shared_ptr<const PackedLayout>& layout, const Part& part) const;

 private:
  struct Lazy {
    // Returns the layout, which `make` builds in `bytes` unless it is cached. It keeps `source`,
    // whose leaves it shares.
    std::shared_ptr<const PackedLayout> Get(CachePool& pool, size_t bytes,
                                            const std::shared_ptr<const PackedLayout>& source,
                                            auto make);

    std::mutex mutex;
    Cached<const PackedLayout> layout;  // Guarded by mutex.
  };

  PackedLayout layout_;
  mutable Lazy doubles_;
  mutable std::array<Lazy, 2> without_copies_;
};

// A layout for each of some parts, all in one precision, so that their scores can be compared.
struct Layouts {
  // They own only the layouts that a cache may evict.
  absl::InlinedVector<std::shared_ptr<const PackedLayout>, 16> of_parts;
  double margin = 0;  // The largest of theirs.

  LayoutPrecision precision() const { return of_parts[0]->precision(); }
};

// Chooses the layouts in which to walk some parts, at least one, from `queries`. They are in
// doubles if rounding would blur any part, or if a query is so far off that it would blur the
// largest.
Layouts LayoutsOf(const Metric& metric, std::span<const Part> parts,
                  std::span<const Point> queries = {});
// Makes the layouts of the parts into those for Nearest.
void SkipCopies(std::span<const Part> parts, Layouts& layouts);

}  // namespace farpoint
