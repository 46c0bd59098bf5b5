// Makes one table from rows of others, whose tags may differ.
//
// Ids and tags can be most of a tree's memory. So the size of the result can be asked beforehand,
// and they are copied only once, a column at a time, into just the room that they need.
#pragma once

#include <span>

#include "server/segment/snapshot.h"

namespace farpoint {

// A table of some points. `empty` is a table of no rows, with the widths of their columns.
PointTable TableOf(std::span<const LabeledPoint> points, PointTable empty);
// The same, with just their ids and labels.
PointTable LabelsOf(std::span<const LabeledPoint> points, size_t id_width);

// The points of a snapshot that is not empty, in the order of AllPoints().
Column PointsOf(const Snapshot& snapshot);
// A table of that snapshot, whose row i is row `order[i]` of those `points`.
PointTable TableOf(const Snapshot& snapshot, Column points, std::span<const Row> order);

// At least the size of what TableOf() makes. Each takes a pass over the rows.
TableSize SizeOf(std::span<const LabeledPoint> points, const PointTable& empty);
TableSize SizeOf(const Snapshot& snapshot);

// About the same without a pass, for a snapshot whose points have up to `tag_keys` keys among them.
TableSize EstimateSize(const Snapshot& snapshot, size_t tag_keys);

// The memory of each row of a table with so many tag keys. Rows that lack a label take it too.
inline size_t LabelBytesPerRow(size_t tag_keys, bool has_expiries) {
  return tag_keys * sizeof(Row) + (has_expiries ? sizeof(int64_t) : 0);
}

}  // namespace farpoint
