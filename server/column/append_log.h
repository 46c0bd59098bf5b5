#pragma once

#include <array>
#include <atomic>
#include <bit>
#include <cstdint>
#include <memory>

namespace farpoint {

// A list that only grows, and whose entries never move. So threads may read earlier entries while
// one appends. Entries are numbered from 1.
template <typename Entry>
class AppendLog {
 public:
  const Entry& operator[](uint32_t number) const { return SlotOf(number); }

  // Gives the caller the next `count` numbers, if the log has just `length` entries.
  bool Claim(uint32_t length, size_t count) {
    return length_.compare_exchange_strong(length, length + count);
  }
  // Sets the claimed entries, in order.
  void Set(uint32_t number, Entry entry) {
    if (std::has_single_bit(number))
      blocks_[std::bit_width(number) - 1] = std::make_unique_for_overwrite<Entry[]>(number);
    SlotOf(number) = std::move(entry);
  }

 private:
  Entry& SlotOf(uint32_t number) const {
    return blocks_[std::bit_width(number) - 1][number - std::bit_floor(number)];
  }

  std::atomic<uint32_t> length_ = 0;
  std::array<std::unique_ptr<Entry[]>, 32> blocks_;  // Each is twice as long as the last.
};

}  // namespace farpoint
