#pragma once

#include <memory>
#include <mutex>
#include <optional>
#include <span>

#include "server/greedy/greedy_tree.h"
#include "server/greedy/id.h"
#include "server/metric/metric.h"
#include "server/query/filter_cache.h"
#include "server/query/packed_layout.h"
#include "server/query/sketch.h"

namespace farpoint {

// Points with their ids and tags, row by row.
struct PointTable {
  Column points;
  Column ids;
  std::vector<TagColumn> tags;

  Row size() const { return points.size(); }
  // Null if no row has the tag.
  const TagColumn* FindTag(std::string_view key) const;
  void Reserve(size_t rows) {
    points.Reserve(rows);
    ids.Reserve(rows);
  }
  PointTable Gather(std::span<const Row> rows) const;
};

// Points with distinct ids, the greedy tree on them, and what is derived from both for speed. It
// never changes once it is shared, and any number of threads may then read it.
class Segment {
 public:
  // What a filter leaves of the rows.
  struct Selection {
    RowSet excluded;
    std::optional<PackedLayout> layout;  // Whose boxes bound only the rest.
    // Instead, where few rows are left: a segment of just those, and each one's row here.
    std::shared_ptr<const Segment> extract;
    std::vector<Row> extracted_rows;
  };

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
  // Null if there is a layout, or if no sketch fits the points.
  const Sketch* sketch() const { return sketch_.get(); }
  FilterCache<Selection>& selections() const { return selections_; }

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
  std::unique_ptr<const Sketch> sketch_;
  Row smallest_id_row_ = 0;
  Row largest_id_row_ = 0;
  mutable std::once_flag id_index_built_;
  mutable std::unique_ptr<const IdIndex> id_index_;
  mutable FilterCache<Selection> selections_;
};

}  // namespace farpoint
