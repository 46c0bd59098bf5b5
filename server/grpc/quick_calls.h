#pragma once

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <cstdint>
#include <functional>
#include <mutex>
#include <thread>
#include <vector>

#include "server/grpc/gathering.h"

namespace farpoint {

// A call that gets Answer() and then Reply(), perhaps on different threads, or else AnswerAlone().
class QuickCall {
 public:
  virtual ~QuickCall() = default;

  // Runs the handler, which may block.
  virtual void Answer() = 0;
  virtual void Reply() = 0;
  // Has the call answered later, as an event of its own.
  virtual void AnswerAlone() = 0;
};

// Answers calls that have arrived together one after another, and only then sends their replies.
// Sending a reply and reading the next call can push the handler's code out of the processor's
// caches, and so double the cost of a small query. A call that turns out to be slow holds the
// others up for a millisecond or two. Thread-safe.
class QuickCalls {
 public:
  static constexpr size_t kMostInARow = 16;

  // The caller must go on to AnswerWaiting() or Release(), unless no call is waiting by then.
  void Add(QuickCall& call);
  size_t waiting() const { return waiting_count_.load(std::memory_order_relaxed); }

  // Answers up to kMostInARow of the calls that are waiting, and then does as Release().
  Gathering::Outcome AnswerWaiting();
  // Replies to the calls that are answered, and has each that is waiting answered alone.
  void Release();

 private:
  using Clock = std::chrono::steady_clock;

  void Release(std::unique_lock<std::mutex>& lock);
  void Guard(const std::stop_token& stop);

  std::mutex mutex_;  // Guards all below.
  std::vector<QuickCall*> waiting_;
  std::vector<QuickCall*> answered_;
  std::atomic<size_t> waiting_count_ = 0;  // May be read without the mutex.
  uint64_t releases_ = 0;
  bool needs_guard_ = false;  // A handler has begun while others were held.
  std::condition_variable_any guard_needed_;

  std::jthread guard_{std::bind_front(&QuickCalls::Guard, this)};
};

}  // namespace farpoint
