#pragma once

#include <atomic>
#include <chrono>
#include <cstddef>
#include <functional>
#include <limits>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "absl/status/statusor.h"
#include "server/column/cache_pool.h"
#include "server/metric/meter.h"
#include "server/segment/segment.h"

namespace farpoint {

struct MemoryOptions {
  size_t limit = std::numeric_limits<size_t>::max();  // The --max-memory.
  // The part of it for trees, caches and work.
  size_t room = limit;
  // Optional. The resident memory of the process, less what is allowed for outside the room. With
  // `trims`, it first gives free memory back to the system, which is slow.
  std::function<size_t(bool trims)> measure;
};

// Keeps the server within its memory. Trees may fill half of the room. The rest is for merges,
// which copy what they join, and for calls. Caches get half of what all those leave. Thread-safe;
// it must outlive all that it hands out.
class MemoryBudget {
 public:
  explicit MemoryBudget(MemoryOptions options = {}) : options_(std::move(options)) {}

  // Makes room for a write, or fails with AT_CAPACITY. The trees must be able to grow by `bytes`.
  // The other half of the room must still fit a compaction of the written tree, which took
  // `tree_join_bytes` and now takes `join_bytes` more; without one, deletes could free nothing.
  // Hold the result until the write ends, so that other writes count it meanwhile.
  absl::StatusOr<Reservation> Admit(size_t bytes, size_t join_bytes, size_t tree_join_bytes);
  // The same for a write that only replaces points. It may fill an eighth more, and the points that
  // it replaces do not count. If it grows nothing, only trees far past their limit refuse it.
  absl::StatusOr<Reservation> AdmitRewrite(size_t bytes, size_t join_bytes, size_t tree_join_bytes);

  // Sets working memory aside, or fails with AT_CAPACITY.
  absl::StatusOr<Reservation> Reserve(size_t bytes) { return Reserve(bytes, options_.room); }
  // The same for work that keeps stored points right: rewrites, deletes and merges. A small amount
  // may overdraw the room a little, so that it goes on while a compaction takes all that is free.
  absl::StatusOr<Reservation> ReserveForUpkeep(size_t bytes);
  // The same for a request, which may be such a write. One that would never fit fails with
  // LIMIT_EXCEEDED.
  absl::StatusOr<Reservation> ReserveForRequest(size_t bytes);
  // For a write from the log, which cannot be refused. A large one that finds no room waits until
  // no other has a `turn`, or `stop` fails. It waits for no call, since the call may be waiting for
  // it. Writes that are committed together share one turn.
  Reservation AwaitRoom(size_t bytes, const StopCheck& stop, std::optional<Reservation>& turn);
  // Whether ReserveForUpkeep() would succeed if there were no other work.
  absl::Status CheckCouldReserve(size_t bytes) const;
  // Counts working memory that is already in use.
  Reservation Hold(size_t bytes) { return {working_, bytes}; }

  // Counts what a tree will take once it is compacted. That is less than its segments if they have
  // deleted rows, and more if only some of them have a tag.
  Reservation CountCompacted(size_t bytes) { return {compacted_, bytes}; }
  // Counts a segment, or labels, for as long as any copy of the returned pointer lives.
  std::shared_ptr<const Segment> Charge(std::shared_ptr<const Segment> segment);
  std::shared_ptr<const PointTable> Charge(PointTable labels);
  CachePool& caches() { return caches_; }

  size_t limit() const { return options_.limit; }
  // Whether the segments take more than the trees' half of the room.
  bool IsOverfull() const { return stored_ > options_.room / 2; }
  size_t stored_bytes() const { return stored_; }
  size_t working_bytes() const { return working_; }

 private:
  using Clock = std::chrono::steady_clock;

  size_t counted_bytes() const { return stored_ + working_ + caches_.bytes(); }
  size_t overdraft() const { return options_.room / 32; }
  absl::StatusOr<Reservation> Reserve(size_t bytes, size_t most);
  absl::StatusOr<Reservation> AdmitWithin(size_t most, size_t trees, size_t bytes,
                                          size_t join_bytes, size_t tree_join_bytes);
  size_t CacheCapacity() const;
  bool IsOverdrawn() const;
  void Measure(size_t untouched_bytes, bool trims);
  size_t MostForUpkeep(size_t bytes) const;
  absl::Status NoRoomFor(size_t bytes) const;
  absl::Status NeverFits(std::string_view what, size_t bytes) const;
  std::string Describe(size_t allowed) const;

  const MemoryOptions options_;
  std::atomic<size_t> stored_ = 0;
  std::atomic<size_t> compacted_ = 0;
  std::atomic<size_t> working_ = 0;
  std::atomic<size_t> admitted_ = 0;
  std::atomic<size_t> turns_ = 0;
  // What was last measured beyond all that is counted: connections, receipts' filters and the like.
  std::atomic<size_t> uncounted_ = 0;
  std::atomic<Clock::time_point> stale_at_;  // Of that measurement.
  CachePool caches_{[this] { return CacheCapacity(); }, [this] { return IsOverdrawn(); }};
};

}  // namespace farpoint
