#pragma once

#include <deque>
#include <functional>
#include <memory>
#include <mutex>
#include <new>
#include <optional>

#include "server/column/reservation.h"

namespace farpoint {

// Owns a value until it is destroyed itself, or until its CachePool evicts the value.
template <typename Value>
class Cached {
 public:
  Cached() = default;

  // Null once the value is evicted, and nobody uses it.
  std::shared_ptr<Value> Get() const { return value_.lock(); }

 private:
  friend class CachePool;

  std::weak_ptr<Value> value_;
  std::shared_ptr<std::shared_ptr<const void>> owner_;  // Only the pool touches its content.
};

struct Overdrawn : std::bad_alloc {};

// The memory that all caches of a server share. When it is short, the oldest values are evicted.
// Thread-safe; it must outlive its reservations.
class CachePool {
 public:
  // `capacity` is asked each time, since caches get only what other work leaves.
  // `is_overdrawn` says whether the server, caches included, has taken more than it may.
  explicit CachePool(std::function<size_t()> capacity, std::function<bool()> is_overdrawn = nullptr)
      : capacity_(std::move(capacity)), is_overdrawn_(std::move(is_overdrawn)) {}
  // For what belongs to no server.
  static CachePool& Unbounded();

  // Makes room for a value that queries can do without, or returns nothing.
  std::optional<Reservation> TryReserve(size_t bytes);
  // Makes what room it can for a value that a query needs.
  Reservation Reserve(size_t bytes);
  // Call it between reserving a large value and making it. Like a failed allocation, it ends the
  // query wherever that is.
  void ThrowIfOverdrawn() const {
    if (is_overdrawn_ && is_overdrawn_()) throw Overdrawn();
  }

  // Lets the pool evict a value. That should free some reservations.
  template <typename Value>
  Cached<Value> Keep(std::shared_ptr<Value> value) {
    Cached<Value> cached;
    cached.value_ = value;
    cached.owner_ = std::make_shared<std::shared_ptr<const void>>(std::move(value));
    Track(cached.owner_);
    return cached;
  }

  // Evicts values until the rest are within the capacity, and returns whether they are.
  bool Shrink();
  size_t bytes() const { return bytes_; }

 private:
  using Owner = std::weak_ptr<std::shared_ptr<const void>>;

  void Track(Owner owner);

  const std::function<size_t()> capacity_;
  const std::function<bool()> is_overdrawn_;
  std::atomic<size_t> bytes_ = 0;
  std::mutex mutex_;          // Guards all below.
  std::deque<Owner> owners_;  // The oldest first.
  size_t next_sweep_ = 0;     // The count of owners at which to remove those that are gone.
};

}  // namespace farpoint
