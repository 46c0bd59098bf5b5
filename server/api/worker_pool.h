#pragma once

#include <condition_variable>
#include <deque>
#include <functional>
#include <mutex>

namespace farpoint {

// Runs jobs that may block, in the order of their arrival. Threads start when they are needed, and
// end when idle. One stays, so that jobs get done even if the system refuses more. (oneTBB has one
// thread a core, and so does not suit such jobs.) Thread-safe.
class WorkerPool {
 public:
  explicit WorkerPool(size_t max_threads);
  // Waits for all jobs.
  ~WorkerPool();

  void Post(std::function<void()> job);
  // The same, but it drops a job that would have to wait for a thread, and then returns false.
  [[nodiscard]] bool TryStart(std::function<void()> job);

 private:
  void Work();
  // These need mutex_.
  bool FindThread();
  void StartThread();

  const size_t max_threads_;
  std::mutex mutex_;  // Guards all below.
  std::condition_variable posted_;
  std::condition_variable ended_;
  std::deque<std::function<void()>> jobs_;
  size_t threads_ = 0;
  size_t idle_threads_ = 0;
  bool is_closing_ = false;
};

}  // namespace farpoint
