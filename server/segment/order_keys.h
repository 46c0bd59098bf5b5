#pragma once

#include <cstdint>
#include <map>
#include <mutex>
#include <utility>
#include <vector>

#include "server/column/cache_pool.h"
#include "server/segment/decimal.h"
#include "server/segment/tags.h"

namespace farpoint {

// The tags of one segment that ranges have been asked of, parsed. Thread-safe.
class OrderKeys {
 public:
  // For each row, the Decimal::OrderKey() of its tag as a number or as a time, or 0 if it is none.
  using Keys = std::vector<uint64_t>;

  // The first call for a column takes a pass over it. Null if the pool has no room.
  std::shared_ptr<const Keys> Of(const TagColumn& tag, bool as_times, CachePool& pool) {
    const std::lock_guard lock(mutex_);
    Cached<const Keys>& cached = keys_[{&tag, as_times}];
    if (std::shared_ptr<const Keys> known = cached.Get()) return known;
    std::optional<Reservation> room = pool.TryReserve(tag.codes.size() * sizeof(uint64_t));
    if (!room) return nullptr;
    auto keys = Counted(std::make_shared<const Keys>(Parse(tag, as_times)), *std::move(room));
    cached = pool.Keep(keys);
    return keys;
  }

 private:
  static Keys Parse(const TagColumn& tag, bool as_times) {
    std::vector<uint64_t> by_code(tag.values.size());
    for (Row code = 0; code < by_code.size(); ++code) {
      if (const auto value = Decimal::From(tag.values[code], as_times))
        by_code[code] = value->OrderKey();
    }
    Keys keys;
    ReserveLarge(keys, tag.codes.size());
    for (const Row code : tag.codes) keys.push_back(by_code[code]);
    return keys;
  }

  std::mutex mutex_;
  std::map<std::pair<const TagColumn*, bool>, Cached<const Keys>> keys_;  // Guarded by mutex_.
};

}  // namespace farpoint
