#include "server/api/worker_pool.h"

#include <chrono>
#include <system_error>
#include <thread>
#include <utility>

#include "server/api/waking.h"

namespace farpoint {

WorkerPool::WorkerPool(size_t max_threads) : max_threads_(max_threads) {
  const std::lock_guard lock(mutex_);
  StartThread();
}

WorkerPool::~WorkerPool() {
  std::unique_lock lock(mutex_);
  is_closing_ = true;
  posted_.notify_all();
  ended_.wait(lock, [this] { return threads_ == 0; });
}

void WorkerPool::Post(std::function<void()> job) {
  const std::lock_guard lock(mutex_);
  FindThread();
  jobs_.push_back(std::move(job));
}

bool WorkerPool::TryStart(std::function<void()> job) {
  const std::lock_guard lock(mutex_);
  if (!FindThread()) return false;
  jobs_.push_back(std::move(job));
  return true;
}

// Wakes or starts a thread for one more job, and returns whether it could.
bool WorkerPool::FindThread() {
  if (jobs_.size() < idle_threads_) {
    posted_.notify_one();
    return true;
  }
  if (threads_ == max_threads_) return false;
  try {
    StartThread();
    return true;
  } catch (const std::system_error&) {
    return false;
  }
}

void WorkerPool::StartThread() {
  std::thread([this] { Work(); }).detach();
  ++threads_;
  ++idle_threads_;
}

void WorkerPool::Work() {
  constexpr std::chrono::seconds kLongestIdle{1};
  const auto is_called = [this] { return is_closing_ || !jobs_.empty(); };
  WakePatiently(false);
  std::unique_lock lock(mutex_);
  while (true) {
    if (!posted_.wait_for(lock, kLongestIdle, is_called) && threads_ == 1)
      posted_.wait(lock, is_called);
    --idle_threads_;
    if (jobs_.empty()) break;
    std::function<void()> job = std::move(jobs_.front());
    jobs_.pop_front();
    lock.unlock();
    std::exchange(job, nullptr)();
    lock.lock();
    ++idle_threads_;
  }
  --threads_;
  ended_.notify_all();
}

}  // namespace farpoint
