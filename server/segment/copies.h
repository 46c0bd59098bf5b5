#pragma once

#include <deque>
#include <memory>
#include <mutex>
#include <span>
#include <vector>

#include "server/column/versioned_row_set.h"
#include "server/greedy/greedy_tree.h"
#include "server/segment/point_table.h"

namespace farpoint {

class Segment;

// The points that a segment holds many times, byte for byte. The rows of one are a *group*.
//
// Copies tie in every search, and the smaller id wins. So a search that met them one by one would
// have to meet them all. Routes may skip them instead, and query/copies.h takes the first few of
// each group.
class Copies {
 public:
  static constexpr Row kNoGroup = ~Row{0};

  // Null if there are none. It finds the groups that have 32 rows together, as the row orders of
  // all routes leave them, and then takes a pass over the points.
  static std::unique_ptr<Copies> Find(const PointTable& table);

  // These two complete it. The segment has the point of each group, under the group's number.
  void set_index(std::shared_ptr<const Segment> index) { index_ = std::move(index); }
  void NoteTree(const GreedyTree& tree);

  const std::shared_ptr<const Segment>& index() const { return index_; }
  Row group_count() const { return starts_.size() - 1; }
  // By rising id.
  std::span<const Row> RowsOf(Row group) const {
    return std::span(members_).subspan(starts_[group], starts_[group + 1] - starts_[group]);
  }
  // The same, from the first that `excluded` lacks, which may be null. It remembers where a long
  // run of excluded rows ends, so that only the first search pays for it. Thread-safe.
  std::span<const Row> RowsFromFirstOutside(
      Row group, const std::shared_ptr<const VersionedRowSet>& excluded) const;
  Row GroupOf(Row row) const { return groups_[row]; }
  // The rows of all groups, and those of `more`, which may be null.
  RowSet RowsWith(const auto* more) const {
    RowSet all = rows_;
    for (size_t index = 0; more != nullptr && index < all.word_count(); ++index)
      all.InsertWord(index, more->Word(index));
    return all;
  }
  // Whether a node of the segment's tree, which is no leaf, lies wholly in one group.
  bool Fills(const GreedyTree& tree, Node node) const {
    const Row group = groups_[tree.rows[node.center]];
    return group != kNoGroup && group == groups_[tree.rows[node.begin]] &&
           run_ends_[node.begin] >= node.end;
  }
  size_t MemoryBytes() const;

 private:
  // So many of a group's first rows are in a set, and in all that extend it.
  struct Run {
    Row group;
    std::shared_ptr<const VersionedRowSet> excluded;
    size_t length;
  };

  RowSet rows_;
  std::vector<Row> groups_;   // For each row.
  std::vector<Row> members_;  // The rows of one group after another.
  std::vector<Row> starts_{0};
  // For each position in the tree, the next that is in another group.
  std::vector<Position> run_ends_;
  std::shared_ptr<const Segment> index_;
  mutable std::mutex mutex_;
  mutable std::deque<Run> runs_;  // The newest first. Guarded by mutex_.
};

}  // namespace farpoint
