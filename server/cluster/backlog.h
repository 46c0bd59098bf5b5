#pragma once

#include <deque>
#include <map>
#include <set>
#include <span>
#include <string>
#include <vector>

#include "server/cluster/change.h"

namespace farpoint::cluster {

// The changes that a replica has read and is yet to apply. One is *ready* once it is the first in
// each of its lanes. Applying ready changes in any order gives the trees that the log's order does.
// Its owner must lock it.
class Backlog {
 public:
  // Writes of points that are claimed together have about this many bytes at most.
  static constexpr size_t kGroupBytes = 256 << 10;

  // Changes must come in the log's order.
  void Add(Change change);
  // Takes the oldest ready change that nobody has claimed, with the writes of points after it that
  // can share its commit. Empty if there is none. They stay valid until Remove().
  std::vector<const Change*> Claim();
  void Remove(std::span<const Change* const> claimed);

  size_t ready_count() const { return ready_.size(); }
  // What the changes that nobody has claimed hold.
  size_t waiting_bytes() const { return waiting_bytes_; }
  // Null if it is empty.
  const Change* oldest() const { return changes_.empty() ? nullptr : &changes_.begin()->second; }
  // Whether a lane has a change at this message or before.
  bool Has(const std::string& lane, uint64_t sequence = UINT64_MAX) const;

 private:
  void NoteIfReady(const Change& change);

  std::map<uint64_t, Change> changes_;                 // By sequence number.
  std::map<std::string, std::deque<uint64_t>> lanes_;  // Those that are not empty.
  std::set<uint64_t> ready_;
  size_t waiting_bytes_ = 0;
};

}  // namespace farpoint::cluster
