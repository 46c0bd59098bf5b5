#pragma once

#include <algorithm>
#include <list>
#include <memory>
#include <mutex>

#include "server/segment/filter.h"

namespace farpoint {

// An LRU cache of values that are derived from filters. Thread-safe.
template <typename Value>
class FilterCache {
 public:
  // Returns the cached value, or caches what `derive()` returns. No lock is held while that runs,
  // so two threads may both run it.
  std::shared_ptr<Value> Get(const Filter& filter, auto derive) {
    std::unique_lock lock(mutex_);
    if (const auto entry = std::ranges::find(entries_, filter, &Entry::first);
        entry != entries_.end()) {
      entries_.splice(entries_.begin(), entries_, entry);
      return entry->second;
    }
    lock.unlock();
    std::shared_ptr<Value> value = derive();
    lock.lock();
    entries_.emplace_front(filter, value);
    if (entries_.size() > kCapacity) entries_.pop_back();
    return value;
  }

  bool Has(const Filter& filter) {
    const std::lock_guard lock(mutex_);
    return std::ranges::count(entries_, filter, &Entry::first) > 0;
  }

 private:
  using Entry = std::pair<Filter, std::shared_ptr<Value>>;
  static constexpr size_t kCapacity = 16;

  std::mutex mutex_;
  std::list<Entry> entries_;  // The newest first. Guarded by mutex_.
};

}  // namespace farpoint
