#include "server/column/yielding.h"

#include <chrono>
#include <thread>

namespace farpoint {

void YieldNowAndThen() {
  constexpr std::chrono::microseconds kSlice{100};
  thread_local std::chrono::steady_clock::time_point slice_ends;
  if (std::chrono::steady_clock::now() < slice_ends) return;
  std::this_thread::yield();
  slice_ends = std::chrono::steady_clock::now() + kSlice;
}

}  // namespace farpoint
