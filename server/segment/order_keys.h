#pragma once

#include <cstdint>
#include <map>
#include <mutex>
#include <span>
#include <utility>
#include <vector>

#include "server/segment/decimal.h"
#include "server/segment/tags.h"

namespace farpoint {

// The tags of one segment that ranges have been asked of, parsed. Thread-safe.
class OrderKeys {
 public:
  // For each row, the Decimal::OrderKey() of its tag as a number or as a time, or 0 if it is none.
  // The first call for a column takes a pass over it. The result lives as long as this object.
  std::span<const uint64_t> Of(const TagColumn& tag, bool as_times) {
    const std::lock_guard lock(mutex_);
    std::vector<uint64_t>& keys = keys_[{&tag, as_times}];
    if (!keys.empty()) return keys;
    std::vector<uint64_t> by_code(tag.values.size());
    for (Row code = 0; code < by_code.size(); ++code) {
      if (const auto value = Decimal::From(tag.values[code], as_times))
        by_code[code] = value->OrderKey();
    }
    ReserveLarge(keys, tag.codes.size());
    for (const Row code : tag.codes) keys.push_back(by_code[code]);
    return keys;
  }

 private:
  std::mutex mutex_;
  std::map<std::pair<const TagColumn*, bool>, std::vector<uint64_t>> keys_;  // Guarded by mutex_.
};

}  // namespace farpoint
