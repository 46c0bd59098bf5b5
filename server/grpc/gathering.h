#pragma once

#include <algorithm>
#include <atomic>
#include <chrono>
#include <cstdint>

namespace farpoint {

// Decides whether a thread that has read a quick call gathers the others that have arrived, to
// answer them in a row. That delays the first replies, so it must have paid lately. With few
// callers it does not, since all of them then wait at once. Nor does it on a processor whose caches
// keep the handler from one call to the next. Thread-safe, though it may miss a row that ends
// together with another.
class Gathering {
 public:
  struct Outcome {
    size_t calls = 0;
    // How much longer the row's first call took than its last, which found the caches warm.
    std::chrono::steady_clock::duration saving{};
  };

  // Ask once for each row. Now and then it says yes only to find out whether gathering pays.
  bool IsDue() {
    constexpr uint64_t kMemory = 32;
    const uint64_t rows = rows_since_paid_.fetch_add(1, std::memory_order_relaxed);
    return rows < kMemory || rows % kMemory == 0;
  }

  // Goes by most of the latest rows, since calls also differ by chance.
  void Note(const Outcome& row) {
    constexpr size_t kLeastCalls = 4;
    constexpr std::chrono::microseconds kLeastSaving{3};
    constexpr int kMostVotes = 4;
    if (row.calls < kLeastCalls) return;
    const int vote = row.saving >= kLeastSaving ? 1 : -1;
    const int votes = votes_.load(std::memory_order_relaxed) + vote;
    votes_.store(std::clamp(votes, -kMostVotes, kMostVotes), std::memory_order_relaxed);
    if (votes > 0) rows_since_paid_.store(0, std::memory_order_relaxed);
  }

 private:
  std::atomic<uint64_t> rows_since_paid_ = 0;
  std::atomic<int> votes_ = 0;
};

}  // namespace farpoint
