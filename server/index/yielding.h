#pragma once

#include <chrono>
#include <thread>

#include "server/metric/meter.h"

namespace farpoint {

// Wraps `stop` so that it also yields the processor every 100 µs. Builds and merges use it. Without
// it a query, which takes microseconds, would wait behind whole time slices of the scheduler.
inline StopCheck Yielding(StopCheck stop) {
  return [stop = std::move(stop)] {
    constexpr std::chrono::microseconds kSlice{100};
    thread_local std::chrono::steady_clock::time_point slice_ends;
    if (std::chrono::steady_clock::now() >= slice_ends) {
      std::this_thread::yield();
      slice_ends = std::chrono::steady_clock::now() + kSlice;
    }
    return stop ? stop() : absl::OkStatus();
  };
}

}  // namespace farpoint
