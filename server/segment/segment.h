#pragma once

#include <atomic>
#include <functional>
#include <memory>
#include <mutex>
#include <optional>
#include <vector>

#include "server/column/id.h"
#include "server/column/versioned_row_set.h"
#include "server/greedy/greedy_tree.h"
#include "server/segment/amendments.h"
#include "server/segment/copies.h"
#include "server/segment/filter_cache.h"
#include "server/segment/id_index.h"
#include "server/segment/lowest_ids.h"
#include "server/segment/order_head.h"
#include "server/segment/order_keys.h"
#include "server/segment/point_table.h"
#include "server/segment/search_index.h"

namespace farpoint {

// Points with distinct ids, the greedy tree on them, and a search index. It never changes once it
// is shared, and any number of threads may then read it. builder/segment_builder.h makes them.
class Segment {
 public:
  // The rows that match one filter, by the labels that the segment was built with.
  struct Selection {
    RowSet excluded;  // The rows that do not match.
    // An index of just the matches, if the route has one.
    std::unique_ptr<const SearchIndex> index;
    // Where few rows match: a segment of just those instead.
    std::shared_ptr<const Segment> extract;
    Reservation room;  // For all but the extract.

    // The newest deleted rows and amendments that the filter has met, and the rows that it then
    // left out. The next version of a tree only adds to the first two.
    struct Memo {
      std::shared_ptr<const VersionedRowSet> deleted;
      std::shared_ptr<const Amendments> amended;
      std::shared_ptr<const VersionedRowSet> excluded;
    };
    mutable std::mutex mutex;
    mutable std::optional<Memo> memo;  // Guarded by mutex.
    mutable LowestIds lowest_ids;
  };

  // `table` must not be empty. `index` is null if the route needs none for these points,
  // and `copies` if there are none.
  Segment(PointTable table, std::unique_ptr<const SearchIndex> index,
          std::unique_ptr<Copies> copies);

  // Either of these completes the segment. The tree comes second because a route may build it from
  // the index.
  void set_tree(GreedyTree tree);
  // Leaves it to the first call of tree() to build the tree. Calls that overlap each build it,
  // so that none waits for another.
  void DeferTree(std::function<GreedyTree(const Segment&)> build);

  // Adds `offset` to each `uint` id, which keeps their order and so the tree. Only before the
  // segment is shared.
  void OffsetIds(uint64_t offset);

  // Has all that is later derived from the segment counted in `pool`, which must outlive it.
  void CacheIn(CachePool& pool) const { caches_ = &pool; }
  CachePool& caches() const { return *caches_; }

  // Tells this segment from all others that the process has had.
  uint64_t serial() const { return serial_; }
  Row size() const { return table_.size(); }
  const PointTable& table() const { return table_; }
  const Column& points() const { return table_.points; }
  const Column& ids() const { return table_.ids; }
  const GreedyTree& tree() const {
    if (is_tree_deferred()) [[unlikely]]
      BuildDeferredTree();
    return tree_;
  }
  bool is_tree_deferred() const { return is_tree_deferred_.load(std::memory_order_acquire); }
  // Empty if the tree was deferred.
  const OrderHead& order_head() const { return order_head_; }
  const SearchIndex* index() const { return index_.get(); }
  const Copies* copies() const { return copies_.get(); }
  FilterCache<const Selection>& selections() const { return selections_; }
  OrderKeys& order_keys() const { return order_keys_; }

  Row smallest_id_row() const { return smallest_id_row_; }
  LowestIds& lowest_ids() const { return lowest_ids_; }
  Id smallest_id() const { return ids()[smallest_id_row_]; }
  Id largest_id() const { return ids()[largest_id_row_]; }
  // Of all rows, or kNever.
  int64_t first_expiry() const { return first_expiry_; }
  // Returns the row that has this id.
  std::optional<Row> Find(Id id) const { return id_index_.Find(ids(), IdIndex::Key(id)); }
  // Starts to load what a later search for this id will read.
  void PrefetchId(const IdIndex::Key& key) const { id_index_.Prefetch(key); }
  // Appends the rows that have these ids.
  void FindAll(std::span<const IdIndex::Key> keys, std::vector<Row>& rows) const {
    id_index_.FindAll(ids(), keys, rows);
  }

  // The memory of a segment of `table`, apart from its search index.
  static size_t BytesBesideIndex(const TableSize& table);
  size_t MemoryBytes() const { return memory_bytes_; }

 private:
  void TakeTree(GreedyTree tree) const;
  void BuildDeferredTree() const;

  uint64_t serial_;
  PointTable table_;
  IdIndex id_index_;
  std::unique_ptr<const SearchIndex> index_;
  std::unique_ptr<Copies> copies_;
  size_t memory_bytes_;
  int64_t first_expiry_;
  mutable GreedyTree tree_;  // Guarded by tree_mutex_ while it is deferred.
  mutable std::atomic<bool> is_tree_deferred_ = false;
  mutable std::mutex tree_mutex_;
  std::function<GreedyTree(const Segment&)> build_tree_;
  OrderHead order_head_;
  Row smallest_id_row_ = 0;
  Row largest_id_row_ = 0;
  mutable std::atomic<CachePool*> caches_ = &CachePool::Unbounded();
  mutable FilterCache<const Selection> selections_;
  mutable OrderKeys order_keys_;
  mutable LowestIds lowest_ids_;
};

// Counts a segment that only serves queries, and all that is derived from it, in `pool`.
std::shared_ptr<const Segment> CountedAsCache(std::shared_ptr<const Segment> segment,
                                              CachePool& pool);

}  // namespace farpoint
