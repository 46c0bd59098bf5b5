#pragma once

#include "absl/container/inlined_vector.h"
#include "server/column/row_set.h"
#include "server/metric/meter.h"
#include "server/segment/segment.h"

namespace farpoint {

// Whether all conditions of a filter hold for one point.
bool Matches(const Metric& metric, const Filter& filter, const LabeledPoint& point);

// A filter, ready to test many rows of a segment by the labels that it was built with. It has the
// segment keep the parsed tags of ranges. Thread-safe.
class RowFilter {
 public:
  // The arguments must outlive it.
  RowFilter(const Metric& metric, const Filter& filter, const Segment& segment);

  bool Matches(Row row) const;
  // The rows that do not match, unless the meter stops.
  RowSet Mismatches(Meter& meter) const;

 private:
  struct Bound {
    const Condition* condition;
    const TagColumn* tag;  // Null if the table lacks the tag, or the condition is on none.
    // Only for a range, and if there is room: the order keys of the rows, and of its bounds.
    std::shared_ptr<const OrderKeys::Keys> keys;
    uint64_t low_key = 0;
    uint64_t high_key = UINT64_MAX;
  };

  LabeledPoint At(Row row) const { return {table_.points[row], &table_, row}; }
  bool Holds(const Bound& bound, Row row) const;
  void AddFailing(Meter& meter, const Bound& bound, RowSet& failing) const;

  const Metric& metric_;
  const PointTable& table_;
  absl::InlinedVector<Bound, 4> conditions_;
};

}  // namespace farpoint
