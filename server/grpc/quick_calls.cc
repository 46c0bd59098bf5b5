#include "server/grpc/quick_calls.h"

#include <utility>

namespace farpoint {

void QuickCalls::Add(QuickCall& call) {
  const std::lock_guard lock(mutex_);
  waiting_.push_back(&call);
  waiting_count_ = waiting_.size();
}

Gathering::Outcome QuickCalls::AnswerWaiting() {
  Gathering::Outcome row;
  Clock::duration first{};
  std::unique_lock lock(mutex_);
  while (!waiting_.empty() && answered_.size() < kMostInARow) {
    QuickCall* call = waiting_.front();
    waiting_.erase(waiting_.begin());
    waiting_count_ = waiting_.size();
    const bool holds_others = !waiting_.empty() || !answered_.empty();
    if (holds_others && !std::exchange(needs_guard_, true)) guard_needed_.notify_one();
    lock.unlock();
    const Clock::time_point start = Clock::now();
    call->Answer();
    const Clock::duration taken = Clock::now() - start;
    if (row.calls++ == 0) first = taken;
    row.saving = first - taken;
    lock.lock();
    answered_.push_back(call);
  }
  Release(lock);
  return row;
}

void QuickCalls::Release() {
  std::unique_lock lock(mutex_);
  Release(lock);
}

// Lets go of the lock meanwhile.
void QuickCalls::Release(std::unique_lock<std::mutex>& lock) {
  const std::vector<QuickCall*> waiting = std::exchange(waiting_, {});
  const std::vector<QuickCall*> answered = std::exchange(answered_, {});
  waiting_count_ = 0;
  ++releases_;
  lock.unlock();
  for (QuickCall* call : waiting) call->AnswerAlone();
  for (QuickCall* call : answered) call->Reply();
  lock.lock();
}

// Releases all calls after a tick in which nothing else did. Under load it ticks on, which costs
// less than setting a timer for each handler.
void QuickCalls::Guard(const std::stop_token& stop) {
  constexpr std::chrono::milliseconds kTick{1};
  for (std::unique_lock lock(mutex_);
       guard_needed_.wait(lock, stop, [this] { return std::exchange(needs_guard_, false); });) {
    const uint64_t before = releases_;
    lock.unlock();
    std::this_thread::sleep_for(kTick);
    lock.lock();
    if (releases_ == before) Release(lock);
  }
}

}  // namespace farpoint
