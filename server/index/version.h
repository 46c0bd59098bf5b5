#pragma once

#include <cstdint>
#include <memory>
#include <span>
#include <vector>

#include "server/query/greedy_query.h"
#include "storage/batch.h"

namespace farpoint {

// The points of a version that match a filter.
struct View {
  Snapshot snapshot;
  mutable OrderCache orders;
};

// One state of a tree. It never changes, so a query holds one throughout and takes no lock.
struct Version {
  Snapshot snapshot;
  // As stored. Its segments are the snapshot's parts, in the same order.
  storage::TreeRecord record;
  mutable OrderCache orders;
  mutable FilterCache<View> views;

  // Counts writes. A merge makes a new Version with the same number.
  uint64_t number() const { return record.version(); }
  uint64_t SegmentNumber(size_t part) const {
    return record.segments(static_cast<int>(part)).number();
  }
};

// The next Version, and the batch that stores the difference, built side by side.
class VersionEdit {
 public:
  explicit VersionEdit(const Version& base) : snapshot_(base.snapshot), record_(base.record) {}

  // Deletes the points that have these ids, and returns how many there were.
  size_t Delete(const Column& ids, const RowSet* except = nullptr);
  // Adds a segment whose columns are stored, or are in batch(). No live id may be in the tree.
  void Add(Part part, storage::SegmentRecord record);
  void Remove(uint64_t segment_number);

  const Snapshot& snapshot() const { return snapshot_; }
  storage::TreeRecord& record() { return record_; }
  storage::Batch& batch() { return batch_; }
  // What to discard once the edit is committed.
  std::span<const storage::SegmentRecord> removed() const { return removed_; }

  std::shared_ptr<const Version> Finish() const;

 private:
  void RemovePart(int part);

  Snapshot snapshot_;
  storage::TreeRecord record_;
  storage::Batch batch_;
  std::vector<storage::SegmentRecord> removed_;
};

}  // namespace farpoint
