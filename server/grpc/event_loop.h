#pragma once

#include <grpcpp/completion_queue.h>

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <functional>
#include <memory>
#include <mutex>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "server/api/worker_pool.h"
#include "server/grpc/gathering.h"
#include "server/grpc/quick_calls.h"

namespace farpoint {

// What to do once an asynchronous operation of gRPC is complete. Its address is the operation's
// tag. It may destroy its owner, and may block only inside EventLoop::RunBlocking().
using Completion = std::function<void(bool ok)>;

// The threads that run the completions of a server's asynchronous calls. They also read the network
// for all methods. Thread-safe.
class EventLoop {
 public:
  // Each call has one from when it is awaited until its last completion.
  class Hold {
   public:
    explicit Hold(EventLoop& loop);
    Hold(const Hold&) = delete;
    Hold& operator=(const Hold&) = delete;
    ~Hold();

   private:
    EventLoop& loop_;
  };

  // `queue` belongs to a running server.
  explicit EventLoop(std::unique_ptr<grpc::ServerCompletionQueue> queue);
  // The server must have shut down. Waits until no Hold is left, and then for the threads.
  ~EventLoop();

  grpc::ServerCompletionQueue* queue() const { return queue_.get(); }

  // Lets a completion do long work on its own thread, while another takes the events. That costs
  // no wake-up before the work starts. It fails, with the work not begun, if no other can be had.
  absl::Status RunBlocking(absl::FunctionRef<void()> work);

  // Lets a completion leave a call to be answered with the others that have arrived by then. It
  // does not wait for more to arrive.
  void AnswerSoon(QuickCall& call) { quick_calls_.Add(call); }

  // Says that many callers wait for the same work. Until the first event that comes 10 ms later, no
  // message of any method preempts the thread that runs, which is likely doing that work. Messages
  // are then read many at a time, rather than each at the price of two context switches.
  void NoteCrowd();

  // The first two count the replies that are ready, but not yet sent.
  void NoteReplying() { ++replying_; }
  void NoteReplied() { --replying_; }
  bool IsReplying() const { return replying_ > 0; }

 private:
  using Clock = std::chrono::steady_clock;

  absl::Status Block(absl::FunctionRef<void()> work);
  bool AddThread();
  void TakeEvents();
  void AnswerQuickCalls();
  void TakeReadyEvents();

  const std::unique_ptr<grpc::ServerCompletionQueue> queue_;
  std::atomic<Clock::time_point> crowded_until_;
  std::atomic<size_t> replying_ = 0;
  QuickCalls quick_calls_;
  Gathering gathering_;

  std::mutex mutex_;  // Guards the counts below.
  std::condition_variable ended_;
  size_t holds_ = 0;
  size_t threads_ = 0;
  size_t blocked_threads_ = 0;

  // Runs the threads, and keeps idle ones for a moment. Last, since its end waits for them.
  WorkerPool pool_{SIZE_MAX};
};

}  // namespace farpoint
