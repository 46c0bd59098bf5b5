#pragma once

#include <list>
#include <memory>
#include <mutex>

#include "server/column/cache_pool.h"
#include "server/segment/filter.h"

namespace farpoint {

// An LRU cache of values that are derived from filters. Thread-safe.
template <typename Value>
class FilterCache {
 public:
  // Returns the cached value, or caches what `derive()` returns unless that is null. No lock is
  // held while that runs, so two threads may both run it.
  std::shared_ptr<Value> Get(const Filter& filter, CachePool& pool, auto derive) {
    if (std::shared_ptr<Value> known = Find(filter)) return known;
    std::shared_ptr<Value> value = derive();
    if (value == nullptr) return value;
    std::optional<Reservation> room = pool.TryReserve(sizeof(Entry) + MemoryBytes(filter));
    if (!room) return value;
    Cached<const Entry> entry =
        pool.Keep(std::make_shared<const Entry>(Entry{*std::move(room), filter, value}));
    const std::lock_guard lock(mutex_);
    entries_.push_front(std::move(entry));
    if (entries_.size() > kCapacity) entries_.pop_back();
    return value;
  }

  // Null if there is none.
  std::shared_ptr<Value> Find(const Filter& filter) {
    const std::lock_guard lock(mutex_);
    for (auto at = entries_.begin(); at != entries_.end(); ++at) {
      if (const std::shared_ptr<const Entry> entry = at->Get(); entry && entry->filter == filter) {
        entries_.splice(entries_.begin(), entries_, at);
        return entry->value;
      }
    }
    return nullptr;
  }

 private:
  struct Entry {
    Reservation room;
    Filter filter;
    std::shared_ptr<Value> value;
  };
  static constexpr size_t kCapacity = 16;

  std::mutex mutex_;
  std::list<Cached<const Entry>> entries_;  // The newest first. Guarded by mutex_.
};

}  // namespace farpoint
