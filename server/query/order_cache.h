#pragma once

#include <memory>
#include <mutex>
#include <optional>
#include <vector>

#include "server/query/change_log.h"
#include "server/query/order.h"

namespace farpoint {

// A beginning of the exact greedy order from the smallest id.
struct KnownOrder {
  std::vector<Ranked> points;
  bool complete = false;  // Whether they are all the points.

  // How many points `limit` asks for. Empty unless the order also holds the next point, which gives
  // the covering radius, or is complete.
  std::optional<size_t> CountFor(const OrderLimit& limit) const;
};

// Orders that were computed for one tree under one filter, at any of its versions. Thread-safe.
//
// An order stays right up to the first step whose site is gone, or at which a new point is farther
// from the earlier sites than that step's site is. Finding that step takes at most k distances for
// each changed point, where a new order takes a pass over all points.
class OrderCache {
 public:
  // The arguments must outlive the cache. Without `changes`, an order serves only its own version.
  explicit OrderCache(const ChangeLog* changes = nullptr, CachePool& pool = CachePool::Unbounded())
      : changes_(changes), pool_(pool) {}

  // Returns as much of a cached order as is right for `snapshot` and needed for `limit`, with the
  // snapshot's own names for the points. It may be null. No lock is held while distances are
  // measured.
  std::shared_ptr<const KnownOrder> Get(Meter& meter, const Snapshot& snapshot,
                                        const OrderLimit& limit);
  void Offer(const Snapshot& snapshot, std::shared_ptr<const KnownOrder> order);

 private:
  struct Entry {
    uint64_t version;
    std::vector<uint64_t> segments;  // The serial of each part's segment.
    std::shared_ptr<const KnownOrder> order;
    std::shared_ptr<const Column> ids;  // Of the order's points, and perhaps of more after them.
    Reservation room;
  };

  std::shared_ptr<const Entry> Choose(const OrderLimit& limit);
  void Keep(const Snapshot& snapshot, std::shared_ptr<const KnownOrder> order,
            std::shared_ptr<const Column> ids);

  const ChangeLog* changes_;
  CachePool& pool_;
  // Two entries, so that short queries neither evict a long order nor check the same changes again.
  std::mutex mutex_;
  Cached<const Entry> latest_;   // Guarded by mutex_.
  Cached<const Entry> longest_;  // Guarded by mutex_.
};

}  // namespace farpoint
