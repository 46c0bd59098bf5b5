#pragma once

#include <cstdint>
#include <memory>
#include <span>
#include <vector>

#include "server/segment/point_table.h"

namespace farpoint {

// Labels that replace those of some rows of a segment, so that a long vector need not be stored
// again for a new tag. Immutable and thread-safe.
//
// Like a VersionedRowSet, it shares one log with all that grew from it, and is a length of that.
class Amendments {
 public:
  struct Amendment {
    Row row;  // Of the segment.
    Row label_row;
    std::shared_ptr<const PointTable> labels;
  };

  // None yet, for a segment of this size.
  explicit Amendments(Row rows);

  // The latest amendment of a row, or null.
  const Amendment* Find(Row row) const;
  // How many amendments it has had, those that later ones replaced too.
  uint32_t length() const { return length_; }
  // No amendment has an earlier expiry.
  int64_t first_expiry() const { return first_expiry_; }
  size_t MemoryBytes() const { return memory_bytes_; }

  // Returns these amendments and more. If they have grown once before, it copies them.
  Amendments With(std::span<const Amendment> more) const;
  // Whether they grew from `earlier` without a copy, or are those.
  bool Extends(const Amendments& earlier) const {
    return history_ == earlier.history_ && length_ >= earlier.length_;
  }
  // The distinct rows that were amended after `earlier`. All, unless these extend it.
  std::vector<Row> RowsSince(const Amendments* earlier) const;

 private:
  struct History;

  // The log must have been claimed for them.
  void Append(std::span<const Amendment> more);
  // The number of the row's latest amendment, or 0.
  uint32_t Latest(Row row) const;

  std::shared_ptr<History> history_;
  uint32_t length_ = 0;
  int64_t first_expiry_ = kNever;
  size_t memory_bytes_ = 0;
};

}  // namespace farpoint
