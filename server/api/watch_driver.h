#pragma once

#include <functional>
#include <mutex>

#include "server/api/gate.h"
#include "server/api/pipeline.h"
#include "server/api/watch.h"
#include "server/api/worker_pool.h"

namespace farpoint {

// The threads that a transport's watches share. They are more than the cores, so that a few long
// orders do not hold up all fences.
inline size_t WatchThreads() { return ThreadCount() + 6; }

// Runs a Watch for a transport. It has no thread while it waits for news or for its reader.
class WatchDriver {
 public:
  // Takes the next chunk, or the error that ends the watch. It is called on a worker, and from then
  // on the driver is at rest: it may be destroyed or, after a chunk, be asked for the next.
  using Deliver = std::function<void(absl::StatusOr<v1::WatchResponse>)>;

  // It begins at rest. `workers` and `permit` must outlive it.
  WatchDriver(WorkerPool& workers, const Gate::Permit& permit, v1::WatchRequest request,
              StopCheck stop, Deliver deliver);

  // Leads to one delivery.
  void AskForNext();
  // Has it look for news, and at its StopCheck. Any thread may call it at any time.
  void Wake();

 private:
  void Step();
  bool FallAsleep();
  // Returns whether there was news, which may have changed nothing.
  absl::StatusOr<bool> FindChange();
  void Hand(absl::StatusOr<v1::WatchResponse> next) const;

  WorkerPool& workers_;
  const Gate::Permit& permit_;
  const StopCheck stop_;
  const Deliver deliver_;

  std::mutex mutex_;  // Guards these two.
  bool is_asleep_ = false;
  bool is_woken_ = false;  // Whether it was woken while it was not asleep.

  Watch watch_;
  Watch::Change change_;
  bool has_begun_ = false;
};

}  // namespace farpoint
