#pragma once

#include <chrono>
#include <thread>

#include "server/metric/meter.h"

namespace farpoint {

// `stop`, for work that builds segments. It also offers the core to waiting threads now and then.
// Or a query, which takes microseconds, would wait behind whole time slices of the scheduler.
inline StopCheck Courteous(StopCheck stop) {
  return [stop = std::move(stop)] {
    constexpr std::chrono::microseconds kTurn{250};
    thread_local std::chrono::steady_clock::time_point turn_ends;
    if (std::chrono::steady_clock::now() >= turn_ends) {
      std::this_thread::yield();
      turn_ends = std::chrono::steady_clock::now() + kTurn;
    }
    return stop ? stop() : absl::OkStatus();
  };
}

}  // namespace farpoint
