#pragma once

#include <algorithm>
#include <atomic>
#include <chrono>

namespace farpoint {

// Tells from a method's latest calls whether the next is likely to be quick. Thread-safe, though it
// may miss a call that ends together with another.
class Pace {
 public:
  // A longer call is better off on a thread of its own, which takes about as long to wake.
  static constexpr std::chrono::microseconds kQuick{50};

  bool IsQuick() const { return credit_.load(std::memory_order_relaxed) > 0; }

  // One slow call in 17 is borne, since a quick one seems slow if its thread loses the core.
  void Note(std::chrono::steady_clock::duration taken) {
    constexpr int kPenalty = 16;
    const int credit = credit_.load(std::memory_order_relaxed) + (taken <= kQuick ? 1 : -kPenalty);
    credit_.store(std::clamp(credit, -kPenalty, 2 * kPenalty), std::memory_order_relaxed);
  }

 private:
  std::atomic<int> credit_ = 0;
};

}  // namespace farpoint
