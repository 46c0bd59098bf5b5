#pragma once

#include <atomic>
#include <memory>
#include <mutex>

#include "server/column/cache_pool.h"
#include "server/segment/snapshot.h"

namespace farpoint {

// A copy of one snapshot in which a single segment *spans* the small ones, for Nearest and Within.
// Thread-safe.
//
// A search pays for each segment, however small. Copying a segment's rows costs about what twice as
// many queries pay for it, so a segment joins the span once that many have come. A snapshot thus
// never costs much more than the better of having a span from the start and having none.
class SpanCache {
 public:
  // Returns the snapshot in which to search for `queries` more queries, or null for `snapshot`
  // itself. It has the same points, but not their greedy trees. A call may build the span; none
  // waits for it.
  std::shared_ptr<const Snapshot> Get(const Snapshot& snapshot, size_t queries, CachePool& pool,
                                      const StopCheck& stop);

 private:
  std::shared_ptr<const Snapshot> Spanned();

  std::atomic<size_t> queries_ = 0;
  std::atomic<size_t> next_review_ =
      256;  // The count of queries at which to look for a wider span.
  std::mutex build_mutex_;
  std::mutex mutex_;
  Cached<const Snapshot> spanned_;  // Guarded by mutex_.
};

}  // namespace farpoint
