#pragma once

#include <algorithm>
#include <cstddef>
#include <utility>

namespace farpoint {

// While one exists, the long work of its thread yields the processor every 100 µs. Builds and
// merges have one. Without it a query, which takes microseconds, would wait behind whole time
// slices of the scheduler. Work that others wait for, as under a lock, turns it off with another.
class Yielding {
 public:
  explicit Yielding(bool on = true) : was_on_(std::exchange(is_on_, on)) {}
  Yielding(const Yielding&) = delete;
  Yielding& operator=(const Yielding&) = delete;
  ~Yielding() { is_on_ = was_on_; }

  static bool IsOn() { return is_on_; }

 private:
  static inline thread_local bool is_on_ = false;
  bool was_on_;
};

// Yields the processor, unless this thread has had it for less than 100 µs since it last did.
void YieldNowAndThen();

// Calls `work(first, end)` on the numbers below `count`, in short steps between which it may yield.
// Each number stands for the work on `kRowsEach` rows.
template <size_t kRowsEach = 1>
void InSteps(size_t count, auto work) {
  constexpr size_t kStep = 1024 / kRowsEach;
  for (size_t first = 0; first < count; first += kStep) {
    if (first > 0 && Yielding::IsOn()) YieldNowAndThen();
    work(first, std::min(first + kStep, count));
  }
}

// The same, with a call of `work` for each number.
template <size_t kRowsEach = 1>
void ForEachBelow(size_t count, auto work) {
  InSteps<kRowsEach>(count, [&](size_t first, size_t end) {
    for (size_t number = first; number < end; ++number) work(number);
  });
}

}  // namespace farpoint
