#pragma once

#include <chrono>
#include <condition_variable>
#include <functional>
#include <list>
#include <mutex>
#include <thread>

#include "absl/functional/function_ref.h"

namespace farpoint {

// Cancels calls whose caller has stopped reading. Such a call would hold a thread, a permit and a
// version of a tree for ever. Thread-safe.
class Watchdog {
 public:
  explicit Watchdog(std::chrono::milliseconds timeout);
  ~Watchdog();

  // Runs `write` and returns its result. If it outlasts the timeout, another thread calls `cancel`.
  bool Run(absl::FunctionRef<bool()> write, absl::FunctionRef<void()> cancel);

 private:
  using Clock = std::chrono::steady_clock;
  struct Write {
    Clock::time_point deadline;
    absl::FunctionRef<void()> cancel;
  };

  void Watch();

  const std::chrono::milliseconds timeout_;
  std::mutex mutex_;
  std::condition_variable stopped_;
  bool stopping_ = false;    // Guarded by mutex_.
  std::list<Write> writes_;  // Guarded by mutex_.
  std::jthread thread_;
};

}  // namespace farpoint
