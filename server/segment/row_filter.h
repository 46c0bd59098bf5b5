#pragma once

#include "absl/container/inlined_vector.h"
#include "server/column/row_set.h"
#include "server/segment/segment.h"

namespace farpoint {

// A filter, ready to test the rows of one table. It is cheap to make, and thread-safe.
class RowFilter {
 public:
  // The arguments must outlive it.
  RowFilter(const Metric& metric, const Filter& filter, const PointTable& table);
  // The same, for many rows. It has the segment parse the tags of ranges once and for all.
  RowFilter(const Metric& metric, const Filter& filter, const Segment& segment);

  bool Matches(Row row) const;
  // The rows that do not match.
  RowSet Mismatches() const;

 private:
  struct Bound {
    const Condition* condition;
    const TagColumn* tag;  // Null if the table lacks the tag, or the condition is on none.
    // Only for a range on a segment: the order keys of the rows, and of its bounds.
    std::span<const uint64_t> keys;
    uint64_t low_key = 0;
    uint64_t high_key = UINT64_MAX;
  };

  bool Holds(const Bound& bound, Row row) const;
  void AddFailing(const Bound& bound, RowSet& failing) const;

  const Metric& metric_;
  const PointTable& table_;
  absl::InlinedVector<Bound, 4> conditions_;
};

}  // namespace farpoint
