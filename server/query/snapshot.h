#pragma once

#include <compare>
#include <memory>
#include <optional>
#include <vector>

#include "server/greedy/forest.h"
#include "server/greedy/row_set.h"
#include "server/query/segment.h"

namespace farpoint {

// A segment less some of its rows.
struct Part {
  std::shared_ptr<const Segment> segment;
  std::shared_ptr<const RowSet> excluded;               // Null if none are.
  std::shared_ptr<const Segment::Selection> selection;  // Null unless a filter excluded some.

  Row excluded_count() const { return excluded ? excluded->size() : 0; }
  Row size() const { return segment->size() - excluded_count(); }
  bool Has(Row row) const { return !excluded || !excluded->Contains(row); }
  // One bit for each row that it has, of the 32 from `first` on, which is a multiple of 32.
  uint32_t RowsFrom(Row first) const {
    const Row left = segment->size() - first;
    const uint32_t existing = left < RowSet::kWordRows ? (uint32_t{1} << left) - 1 : ~uint32_t{0};
    return excluded ? existing & ~excluded->Word(first / RowSet::kWordRows) : existing;
  }
  const PackedLayout& layout() const {
    if (!selection) return *segment->layout();
    const std::optional<PackedLayout>& narrowed = selection->layout;
    return narrowed ? *narrowed : *segment->layout();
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

  size_t size() const;
  size_t MemoryBytes() const;
  Point PointOf(PointRef ref) const { return parts[ref.part].segment->points()[ref.row]; }
  Id IdOf(PointRef ref) const { return parts[ref.part].segment->ids()[ref.row]; }
  // Empty if the point lacks the tag.
  std::string_view TagOf(PointRef ref, std::string_view key) const {
    const TagColumn* tag = parts[ref.part].segment->table().FindTag(key);
    return tag == nullptr ? "" : (*tag)[ref.row];
  }

  std::optional<PointRef> Find(Id id) const;
  // The snapshot must not be empty.
  PointRef SmallestId() const;
  // Every point, part by part and row by row.
  std::vector<PointRef> AllPoints() const;
  std::vector<PointRef> PointsById() const;
};

// The trees of all parts. The result calls a point by its index in AllPoints().
Forest ForestOf(const Snapshot& snapshot);

}  // namespace farpoint
