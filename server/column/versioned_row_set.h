#pragma once

#include <atomic>
#include <cstdint>
#include <memory>
#include <span>
#include <vector>

#include "server/column/row_set.h"

namespace farpoint {

// An immutable set of rows, from which a larger one is made in time proportional to the rows added.
// Thread-safe.
//
// A set and all that grew from it share one bitmap and one log of the added rows, and each is a
// length of that log. Each word of the bitmap names the last entry that changed it, so an older set
// can undo the entries that it must not see.
class VersionedRowSet {
 public:
  explicit VersionedRowSet(const RowSet& rows);

  Row size() const { return first_size_ + length_; }
  bool Contains(Row row) const {
    return ((Word(row / RowSet::kWordRows) >> (row % RowSet::kWordRows)) & 1) != 0;
  }
  // The bits of the 32 rows from 32 * index on.
  uint32_t Word(size_t index) const {
    const uint64_t cell = cells_[index].load(std::memory_order_acquire);
    return (cell >> 32) <= length_ ? static_cast<uint32_t>(cell) : EarlierWord(cell);
  }

  // Returns this set with `rows`, which must be distinct and not in it. If the set has grown once
  // before, the two histories part, and this copies the bitmap.
  VersionedRowSet With(std::span<const Row> rows) const;
  // Returns this set without `rows`, which must be distinct and in it. It copies the bitmap.
  VersionedRowSet Without(std::span<const Row> rows) const;

  // Whether this set grew from `earlier` without a copy, or is that set.
  bool Extends(const VersionedRowSet& earlier) const {
    return history_ == earlier.history_ && length_ >= earlier.length_;
  }
  // The rows that `earlier` lacks, or all if it is null. It reads no others if this set extends it.
  std::vector<Row> RowsSince(const VersionedRowSet* earlier) const;

 private:
  struct History;

  uint32_t EarlierWord(uint64_t cell) const;
  RowSet Copy() const;

  std::shared_ptr<History> history_;
  // Those of `history_`. A cell has a word of the bitmap in its lower half, and in its upper half
  // the length of the log when that last changed.
  std::atomic<uint64_t>* cells_;
  Row first_size_;
  uint32_t length_ = 0;
};

}  // namespace farpoint
