#pragma once

#include <chrono>
#include <condition_variable>
#include <functional>
#include <list>
#include <mutex>
#include <thread>

#include "absl/functional/function_ref.h"

namespace farpoint {

// Ends calls whose caller has stopped reading, for each holds a thread, a place at the gate and a
// version of a tree. Thread-safe.
class StallWatch {
 public:
  explicit StallWatch(std::chrono::milliseconds patience);
  ~StallWatch();

  // Returns what `write` does. If that outlasts the patience, another thread calls `cancel`.
  bool Run(absl::FunctionRef<bool()> write, absl::FunctionRef<void()> cancel);

 private:
  using Clock = std::chrono::steady_clock;
  struct Write {
    Clock::time_point deadline;
    absl::FunctionRef<void()> cancel;
  };

  void Watch();

  const std::chrono::milliseconds patience_;
  std::mutex mutex_;
  std::condition_variable stopped_;
  bool stopping_ = false;    // Guarded by mutex_.
  std::list<Write> writes_;  // Guarded by mutex_.
  std::jthread thread_;
};

}  // namespace farpoint
