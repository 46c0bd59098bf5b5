#pragma once

#include <algorithm>
#include <cstdint>
#include <limits>
#include <span>
#include <string_view>
#include <vector>

#include "absl/container/flat_hash_set.h"
#include "server/column/column.h"
#include "server/column/id.h"
#include "server/metric/metric.h"
#include "server/segment/tags.h"

namespace farpoint {

// The expiry of a point that does not expire.
inline constexpr int64_t kNever = std::numeric_limits<int64_t>::max();

// The memory of a table, which may be yet to be made.
struct TableSize {
  size_t rows = 0;
  size_t point_bytes = 0;
  size_t id_bytes = 0;
  size_t label_bytes = 0;

  size_t bytes() const { return point_bytes + id_bytes + label_bytes; }
};

// Points with their ids, tags and expiries, in columns of one length. A point's tags and expiry are
// its *labels*, and a table of labels is one whose column of points is empty.
struct PointTable {
  Column points;
  Column ids;
  std::vector<TagColumn> tags;
  std::vector<int64_t> expiries;  // In milliseconds since 1970. It may be empty if all are kNever.

  Row size() const { return points.size(); }
  int64_t ExpiryOf(Row row) const { return expiries.empty() ? kNever : expiries[row]; }

  TableSize Size() const {
    size_t label_bytes = sizeof *this + expiries.capacity() * sizeof(int64_t);
    for (const TagColumn& tag : tags) label_bytes += sizeof tag + tag.MemoryBytes();
    return {ids.size(), points.MemoryBytes(), ids.MemoryBytes(), label_bytes};
  }
  size_t MemoryBytes() const { return Size().bytes(); }

  // Returns the column of a tag, or null if no row has it.
  const TagColumn* FindTag(std::string_view key) const {
    const auto tag = std::ranges::find(tags, key, &TagColumn::key);
    return tag == tags.end() ? nullptr : &*tag;
  }

  void Reserve(size_t rows) {
    points.Reserve(rows);
    ids.Reserve(rows);
  }

  // Returns the given rows, in that order.
  PointTable Gather(std::span<const Row> rows) const {
    PointTable gathered{points.Gather(rows), ids.Gather(rows)};
    for (const TagColumn& tag : tags) gathered.tags.push_back(tag.Gather(rows));
    gathered.expiries.resize(expiries.empty() ? 0 : rows.size());
    for (size_t i = 0; i < gathered.expiries.size(); ++i) gathered.expiries[i] = expiries[rows[i]];
    return gathered;
  }

  // Drops the rows whose id comes again later.
  void KeepLastOfEachId() {
    Row ascending = 1;
    while (ascending < size() && IsBefore(ids[ascending - 1], ids[ascending])) ++ascending;
    if (ascending >= size()) return;
    absl::flat_hash_set<std::string_view> seen(size());
    std::vector<Row> kept;
    for (Row row = size(); row-- > 0;) {
      if (seen.insert(ids[row]).second) kept.push_back(row);
    }
    if (kept.size() < size()) *this = Gather(kept);
  }
};

// A point with its id and labels, which may lie in another table than it does.
struct LabeledPoint {
  Point point;
  const PointTable* labels;
  Row row;  // Of `labels`.

  Id id() const { return labels->ids[row]; }
  int64_t expiry() const { return labels->ExpiryOf(row); }
  // Empty if the point lacks the tag.
  std::string_view Tag(std::string_view key) const {
    const TagColumn* tag = labels->FindTag(key);
    return tag == nullptr ? "" : (*tag)[row];
  }
};

}  // namespace farpoint
