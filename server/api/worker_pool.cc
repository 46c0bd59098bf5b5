#include "server/api/worker_pool.h"

#include <chrono>
#include <thread>
#include <utility>

#include "server/api/waking.h"

namespace farpoint {

WorkerPool::~WorkerPool() {
  std::unique_lock lock(mutex_);
  is_closing_ = true;
  posted_.notify_all();
  ended_.wait(lock, [this] { return threads_ == 0; });
}

void WorkerPool::Post(std::function<void()> job) {
  const std::lock_guard lock(mutex_);
  jobs_.push_back(std::move(job));
  if (jobs_.size() <= idle_threads_) return posted_.notify_one();
  if (threads_ == max_threads_) return;
  std::thread([this] { Work(); }).detach();
  ++threads_;
  ++idle_threads_;
}

void WorkerPool::Work() {
  constexpr std::chrono::seconds kLongestIdle{1};
  WakePatiently(false);
  std::unique_lock lock(mutex_);
  while (true) {
    posted_.wait_for(lock, kLongestIdle, [this] { return is_closing_ || !jobs_.empty(); });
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
