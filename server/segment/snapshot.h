#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "server/greedy/forest.h"
#include "server/segment/segment.h"

namespace farpoint {

// A segment without the rows that are deleted or that a filter excludes, and with their latest
// labels.
struct Part {
  std::shared_ptr<const Segment> segment;
  std::shared_ptr<const VersionedRowSet> excluded;      // Null if none are.
  std::shared_ptr<const Segment::Selection> selection;  // Null unless a filter excluded some.
  std::shared_ptr<const Amendments> amended;            // Null if no labels have changed.

  Row excluded_count() const { return excluded ? excluded->size() : 0; }
  Row size() const { return segment->size() - excluded_count(); }
  bool Has(Row row) const { return !excluded || !excluded->Contains(row); }
  // Returns Has() of 32 rows as bits, beginning with the row `first`, a multiple of 32.
  uint32_t RowsFrom(Row first) const {
    const Row left = segment->size() - first;
    const uint32_t existing = left < RowSet::kWordRows ? (uint32_t{1} << left) - 1 : ~uint32_t{0};
    return excluded ? existing & ~excluded->Word(first / RowSet::kWordRows) : existing;
  }
  LabeledPoint At(Row row) const {
    const Amendments::Amendment* amendment = amended ? amended->Find(row) : nullptr;
    if (amendment == nullptr) return {segment->points()[row], &segment->table(), row};
    return {segment->points()[row], amendment->labels.get(), amendment->label_row};
  }
  // No point expires before it.
  int64_t first_expiry() const {
    return std::min(segment->first_expiry(), amended ? amended->first_expiry() : kNever);
  }
  // The rows that it has, in ascending order.
  std::vector<Row> Rows() const;
  // It must have a row.
  Row SmallestIdRow() const;
  // Leaves out more rows, which must be distinct and in the part. Copies of the part keep them.
  void Exclude(std::span<const Row> rows);
  // Gives rows new labels. Copies of the part keep the old ones.
  void Amend(std::span<const Amendments::Amendment> amendments);
  // The rows that it has, and that were amended after `earlier`, which may be null.
  std::vector<Row> AmendedSince(const Amendments* earlier) const;
  // The search index to use: the filter's if it has one, and else the segment's.
  const SearchIndex* index() const {
    return selection && selection->index ? selection->index.get() : segment->index();
  }
};

// Names a point of a snapshot.
struct PointRef {
  uint32_t part;
  Row row;

  bool operator==(const PointRef&) const = default;
};

// The points that a query sees. No part is empty, and no id is in two parts.
struct Snapshot {
  Metric metric;
  std::vector<Part> parts;
  // How many writes the tree has had. Two of its snapshots with one number have the same points.
  uint64_t version = 0;

  size_t size() const;
  // The rows of all segments, the excluded ones too.
  size_t row_count() const;
  size_t MemoryBytes() const;
  // No point expires before it.
  int64_t first_expiry() const;
  Point PointOf(PointRef ref) const { return parts[ref.part].segment->points()[ref.row]; }
  Id IdOf(PointRef ref) const { return parts[ref.part].segment->ids()[ref.row]; }
  LabeledPoint At(PointRef ref) const { return parts[ref.part].At(ref.row); }

  std::optional<PointRef> Find(Id id) const;
  // The point with the smallest id. The snapshot must not be empty.
  PointRef SmallestId() const;
  // Every point, part by part and row by row.
  std::vector<PointRef> AllPoints() const;
  // Every point, by rising id.
  std::vector<PointRef> PointsById() const { return SortedById(AllPoints()); }
  std::vector<PointRef> SortedById(std::vector<PointRef> points) const;
};

// Gathers the trees of all parts as input for Clarkson's algorithm. A point's row in the forest is
// its index in AllPoints().
Forest ForestOf(const Snapshot& snapshot);

}  // namespace farpoint
