#pragma once

#include <memory>
#include <mutex>
#include <optional>
#include <span>

#include "server/greedy/greedy_tree.h"
#include "server/greedy/id.h"
#include "server/metric/metric.h"
#include "server/query/packed_layout.h"

namespace farpoint {

// Points with their ids, row by row.
struct PointTable {
  Column points;
  Column ids;

  Row size() const { return points.size(); }
  PointTable EmptyLike() const { return {Column(points.width()), Column(ids.width())}; }
  void Reserve(size_t rows) {
    points.Reserve(rows);
    ids.Reserve(rows);
  }
  void Append(const PointTable& other, Row row) {
    points.Append(other.points[row]);
    ids.Append(other.ids[row]);
  }
  PointTable Gather(std::span<const Row> rows) const {
    return {points.Gather(rows), ids.Gather(rows)};
  }
};

// Points with distinct ids, the greedy tree on them, and what is derived from both for speed. It
// never changes once it is shared, and any number of threads may then read it.
class Segment {
 public:
  // `table` must not be empty.
  Segment(const Metric& metric, PointTable table);
  ~Segment();

  // Comes second, because the fastest way to build the tree reads the layout.
  void set_tree(GreedyTree tree) { tree_ = std::move(tree); }

  Row size() const { return table_.size(); }
  const PointTable& table() const { return table_; }
  const Column& points() const { return table_.points; }
  const Column& ids() const { return table_.ids; }
  const GreedyTree& tree() const { return tree_; }
  // Null unless PackedLayout suits the metric.
  const PackedLayout* layout() const { return layout_ ? &*layout_ : nullptr; }

  Row smallest_id_row() const { return smallest_id_row_; }
  Id smallest_id() const { return ids()[smallest_id_row_]; }
  Id largest_id() const { return ids()[largest_id_row_]; }
  // The first call for an id within the segment's range builds a hash table of all ids.
  std::optional<Row> Find(Id id) const;

  // What a segment of `table` takes. It counts the hash table, whether or not that is built.
  static size_t EstimateBytes(const Metric& metric, const PointTable& table);
  size_t MemoryBytes() const { return memory_bytes_; }

 private:
  class IdIndex;

  PointTable table_;
  size_t memory_bytes_;
  GreedyTree tree_;
  std::optional<PackedLayout> layout_;
  Row smallest_id_row_ = 0;
  Row largest_id_row_ = 0;
  mutable std::once_flag id_index_built_;
  mutable std::unique_ptr<const IdIndex> id_index_;
};

}  // namespace farpoint
