#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "server/index/tree_config.h"
#include "server/index/version.h"

namespace farpoint {

// The next Version of a tree, while it is made. The base version does not change.
class VersionEdit {
 public:
  explicit VersionEdit(const Version& base)
      : snapshot_(base.snapshot),
        numbers_(base.segment_numbers),
        record_(base.record),
        is_loading_(base.is_loading) {}

  size_t point_count() const { return snapshot_.size() + loose_ids_.size(); }
  // A point, where it lies until the edit next changes.
  struct Found {
    const PointTable* table;
    Row row;
  };
  std::optional<Found> Find(Id id) const;
  // All points, the loose ones too, in a form that serves for searches and filters.
  absl::StatusOr<Snapshot> Searchable(Meter& meter, const TreeConfig& config) const;
  storage::TreeRecord& record() { return record_; }
  void set_loading(bool is_loading) { is_loading_ = is_loading; }

  // Deletes the points that have these ids, apart from the rows in `except`. Returns how many there
  // were.
  size_t Delete(const Column& ids, const VersionedRowSet* except = nullptr);

  // Adds a segment. None of its live ids may be in the tree.
  void Add(Part part, uint64_t number);
  void Remove(uint64_t number);
  // Removes the smallest part and returns it, if that is small enough to build again with this many
  // new points.
  std::optional<Part> TakeTail(size_t new_points);

  // Adds points that are in no segment yet, with distinct ids that the tree lacks. The table must
  // outlive the edit.
  void AddLoose(const PointTable& table);
  // Removes those that were not deleted since, and returns them. They must go into a segment before
  // Finish().
  PointTable TakeLoose(const TreeConfig& config);

  std::shared_ptr<const Version> Finish(const TreeConfig& config) &&;

 private:
  struct LooseTable {
    const PointTable* table;
    std::vector<bool> deleted;
  };

  PointTable CopyLoose(const TreeConfig& config) const;
  size_t DeleteLoose(const Column& ids);
  void RemovePart(size_t part);

  Snapshot snapshot_;
  std::vector<uint64_t> numbers_;
  storage::TreeRecord record_;
  bool is_loading_;
  std::vector<LooseTable> loose_;
  absl::flat_hash_map<Id, PointRef> loose_ids_;  // A `part` is an index into loose_.
};

}  // namespace farpoint
