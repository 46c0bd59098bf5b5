#pragma once

#include <chrono>
#include <condition_variable>
#include <deque>
#include <memory>
#include <mutex>
#include <span>
#include <vector>

#include "absl/cleanup/cleanup.h"
#include "absl/functional/function_ref.h"
#include "base/errors.h"
#include "server/metric/meter.h"

namespace farpoint {

// Group commit. Threads queue their jobs, and whichever is first *leads*: it does the jobs of all
// that wait, while the next group gathers. One thread leads at a time. Thread-safe.
template <typename Job>
class GroupQueue {
 public:
  // A group takes no more jobs once their weights add up to `full_weight`.
  explicit GroupQueue(size_t full_weight) : full_weight_(full_weight) {}

  // Returns once some thread's `run` has been called with a group that holds `job`. It fails only
  // if `stop` does while the job still waits, and then the job is never run.
  absl::Status Submit(Job& job, size_t weight, const StopCheck& stop,
                      absl::FunctionRef<void(std::span<Job* const>)> run) {
    const auto self = std::make_shared<Waiter>(&job, weight);
    std::unique_lock lock(mutex_);
    RETURN_IF_ERROR(AwaitTurn(lock, self, stop));
    if (self->state == State::kDone) return absl::OkStatus();

    std::vector<Job*> jobs{&job};
    Waiters followers;
    std::erase_if(queue_, [&](const std::shared_ptr<Waiter>& waiter) {
      if (waiter->job == nullptr || weight >= full_weight_) return false;
      weight += waiter->weight;
      waiter->state = State::kTaken;
      jobs.push_back(waiter->job);
      followers.push_back(waiter);
      return true;
    });
    lock.unlock();
    const absl::Cleanup end_turn = [&] { EndTurn(followers); };
    run(jobs);
    return absl::OkStatus();
  }

  // Calls `run` on this thread, in a turn of its own, and returns its result.
  absl::Status RunAlone(const StopCheck& stop, absl::FunctionRef<absl::Status()> run) {
    std::unique_lock lock(mutex_);
    RETURN_IF_ERROR(AwaitTurn(lock, std::make_shared<Waiter>(nullptr, 0), stop));
    lock.unlock();
    const absl::Cleanup end_turn = [&] { EndTurn({}); };
    return run();
  }

 private:
  enum class State : uint8_t { kQueued, kTaken, kLeads, kDone };

  // Shared, so that it can be woken after the mutex is released, when its thread may have gone.
  struct Waiter {
    Waiter(Job* job, size_t weight) : job(job), weight(weight) {}

    Job* job;  // Null for a turn of its own.
    size_t weight;
    State state = State::kQueued;  // Guarded by mutex_.
    std::condition_variable woken;
  };
  using Waiters = std::vector<std::shared_ptr<Waiter>>;

  // Waits until `self` leads or is done.
  absl::Status AwaitTurn(std::unique_lock<std::mutex>& lock, const std::shared_ptr<Waiter>& self,
                         const StopCheck& stop) {
    constexpr std::chrono::milliseconds kPollInterval{20};
    if (!has_leader_) {
      has_leader_ = true;
      return absl::OkStatus();
    }
    queue_.push_back(self);
    while (
        !self->woken.wait_for(lock, kPollInterval, [&] { return self->state >= State::kLeads; })) {
      lock.unlock();
      absl::Status status = stop ? stop() : absl::OkStatus();
      lock.lock();
      if (status.ok() || self->state != State::kQueued) continue;
      std::erase(queue_, self);
      return status;
    }
    return absl::OkStatus();
  }

  void EndTurn(const Waiters& followers) {
    std::shared_ptr<Waiter> next;
    {
      const std::lock_guard lock(mutex_);
      for (const auto& follower : followers) follower->state = State::kDone;
      has_leader_ = !queue_.empty();
      if (has_leader_) {
        next = std::move(queue_.front());
        queue_.pop_front();
        next->state = State::kLeads;
      }
    }
    if (next) next->woken.notify_one();
    for (const auto& follower : followers) follower->woken.notify_one();
  }

  const size_t full_weight_;
  std::mutex mutex_;
  bool has_leader_ = false;                    // Guarded by mutex_.
  std::deque<std::shared_ptr<Waiter>> queue_;  // Guarded by mutex_.
};

}  // namespace farpoint
