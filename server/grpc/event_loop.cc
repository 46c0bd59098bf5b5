#include "server/grpc/event_loop.h"

#include "server/api/pipeline.h"
#include "server/api/waking.h"
#include "server/column/column.h"
#include "server/index/guarded.h"

namespace farpoint {

namespace {

// How many threads take events, at least. More than are busy only wake each other.
size_t LeastFreeThreads() { return CeilDiv(ThreadCount(), 4); }

// Runs a copy, since a completion may destroy its owner.
void Complete(void* tag, bool ok) {
  const Completion copy = *static_cast<Completion*>(tag);
  copy(ok);
}

}  // namespace

EventLoop::Hold::Hold(EventLoop& loop) : loop_(loop) {
  const std::lock_guard lock(loop_.mutex_);
  ++loop_.holds_;
}

EventLoop::Hold::~Hold() {
  const std::lock_guard lock(loop_.mutex_);
  if (--loop_.holds_ == 0) loop_.ended_.notify_all();
}

EventLoop::EventLoop(std::unique_ptr<grpc::ServerCompletionQueue> queue)
    : queue_(std::move(queue)) {
  const std::lock_guard lock(mutex_);
  while (threads_ < LeastFreeThreads() && AddThread()) continue;
}

EventLoop::~EventLoop() {
  std::unique_lock lock(mutex_);
  ended_.wait(lock, [this] { return holds_ == 0; });
  queue_->Shutdown();
}

absl::Status EventLoop::RunBlocking(absl::FunctionRef<void()> work) {
  if (quick_calls_.waiting() > 0) quick_calls_.Release();
  return Block(work);
}

absl::Status EventLoop::Block(absl::FunctionRef<void()> work) {
  std::unique_lock lock(mutex_);
  const size_t others_free = threads_ - blocked_threads_ - 1;
  if (others_free < LeastFreeThreads() && !AddThread() && others_free == 0) return OutOfThreads();
  ++blocked_threads_;
  lock.unlock();
  WakePatiently(false);
  work();
  lock.lock();
  --blocked_threads_;
  return absl::OkStatus();
}

void EventLoop::NoteCrowd() {
  crowded_until_.store(Clock::now() + std::chrono::milliseconds(10), std::memory_order_relaxed);
}

// Returns false if the system refuses one. Needs mutex_.
bool EventLoop::AddThread() {
  if (!pool_.TryStart([this] { TakeEvents(); })) return false;
  ++threads_;
  return true;
}

void EventLoop::TakeEvents() {
  std::unique_lock lock(mutex_);
  // One thread to spare saves most calls of RunBlocking() from starting one.
  for (bool is_open = true; is_open && threads_ - blocked_threads_ <= LeastFreeThreads() + 1;) {
    lock.unlock();
    WakePatiently(Clock::now() < crowded_until_.load(std::memory_order_relaxed));
    void* tag = nullptr;
    bool ok = false;
    is_open = queue_->Next(&tag, &ok);
    if (is_open) Complete(tag, ok);
    if (quick_calls_.waiting() > 0) AnswerQuickCalls();
    lock.lock();
  }
  --threads_;
}

void EventLoop::AnswerQuickCalls() {
  if (gathering_.IsDue()) TakeReadyEvents();
  if (quick_calls_.waiting() == 0) return;
  const auto answer = [this] { gathering_.Note(quick_calls_.AnswerWaiting()); };
  if (!Block(answer).ok()) quick_calls_.Release();
}

void EventLoop::TakeReadyEvents() {
  constexpr int kMostEvents = 24;
  const gpr_timespec at_once = gpr_inf_past(GPR_CLOCK_MONOTONIC);
  for (int taken = 0; taken < kMostEvents; ++taken) {
    const size_t waiting = quick_calls_.waiting();
    if (waiting == 0 || waiting >= QuickCalls::kMostInARow) return;
    void* tag = nullptr;
    bool ok = false;
    if (queue_->AsyncNext(&tag, &ok, at_once) != grpc::CompletionQueue::GOT_EVENT) return;
    Complete(tag, ok);
  }
}

}  // namespace farpoint
