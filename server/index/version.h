#pragma once

#include <cstdint>
#include <vector>

#include "server/index/span_cache.h"
#include "storage/records.pb.h"

namespace farpoint {

// The points of a version that match a filter.
struct View {
  Snapshot snapshot;
  mutable SpanCache spans;
};

// One state of a tree. It never changes, so a query holds one throughout and takes no lock.
struct Version {
  Snapshot snapshot;
  // For each part, the number that names it within the tree, in memory and in the store.
  std::vector<uint64_t> segment_numbers;
  // All but its segments, which only a checkpoint fills in.
  storage::TreeRecord record;
  // About the memory of all parts once they are joined, and what joining them would take.
  size_t joined_bytes = 0;
  size_t join_bytes = 0;
  // Whether the last write was a bulk one.
  bool is_loading = false;
  mutable SpanCache spans;
  mutable FilterCache<const View> views;

  // Counts writes. A merge makes a new Version with the same number.
  uint64_t number() const { return record.version(); }
};

// A version, as a query is to see it.
struct PinnedVersion {
  std::shared_ptr<const Version> version;
  // The query must leave out the points that were due by this time, if it is not 0. It is set while
  // their deletion is late.
  int64_t hidden_until = 0;
};

}  // namespace farpoint
