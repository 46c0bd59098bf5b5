#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <vector>

#include "server/index/loose_rows.h"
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

  size_t point_count() const { return snapshot_.size() + loose_.size(); }
  // The results of these two are valid until the edit next changes.
  std::optional<LabeledPoint> Find(Id id) const;
  // It first tells `make_room` how many there can be.
  absl::StatusOr<std::vector<LabeledPoint>> FindMatches(
      const Filter& filter, const StopCheck& stop,
      absl::FunctionRef<absl::Status(size_t count)> make_room) const;
  // All points, the loose ones too, in a form that serves for searches. Loose points come last.
  absl::StatusOr<Snapshot> Searchable(Meter& meter, const TreeConfig& config) const;
  std::span<const uint64_t> segment_numbers() const { return numbers_; }
  storage::TreeRecord& record() { return record_; }
  void set_loading(bool is_loading) { is_loading_ = is_loading; }

  // Starts to load what looking up these ids will read. Doing so for all writes of a group overlaps
  // their waits for memory.
  void PrefetchIds(const Column& ids) const;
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
  void AddLoose(const PointTable& table) { loose_.Add(table); }
  // Removes those that were not deleted since, and returns them. They must go into a segment before
  // Finish().
  PointTable TakeLoose(const TreeConfig& config);

  // Gives points of the tree the labels of a table, which must outlive the edit.
  void AddLabels(const PointTable& labels) { labels_.Add(labels); }
  // Removes the latest of those for each point that is left, and returns them. They must go to
  // Amend() before Finish(), once no point is loose.
  PointTable TakeLabels(const TreeConfig& config);
  void Amend(const std::shared_ptr<const PointTable>& labels);

  std::shared_ptr<const Version> Finish(const TreeConfig& config) &&;

 private:
  PointTable CopyLoose(const TreeConfig& config) const;
  void RemovePart(size_t part);

  Snapshot snapshot_;
  std::vector<uint64_t> numbers_;
  storage::TreeRecord record_;
  bool is_loading_;
  LooseRows loose_;
  LooseRows labels_;
};

}  // namespace farpoint
