#include "server/grpc/watchdog.h"

#include <spdlog/spdlog.h>

#include "absl/cleanup/cleanup.h"

namespace farpoint {

Watchdog::Watchdog(std::chrono::milliseconds timeout)
    : timeout_(timeout), thread_([this] { Watch(); }) {}

Watchdog::~Watchdog() {
  const std::lock_guard lock(mutex_);
  stopping_ = true;
  stopped_.notify_all();
}

bool Watchdog::Run(absl::FunctionRef<bool()> write, absl::FunctionRef<void()> cancel) {
  std::unique_lock lock(mutex_);
  const auto entry = writes_.insert(writes_.end(), {Clock::now() + timeout_, cancel});
  lock.unlock();
  const absl::Cleanup forget = [&] {
    lock.lock();
    writes_.erase(entry);
  };
  return write();
}

void Watchdog::Watch() {
  std::unique_lock lock(mutex_);
  while (!stopped_.wait_for(lock, timeout_ / 4, [this] { return stopping_; })) {
    for (Write& write : writes_) {
      if (write.deadline > Clock::now()) continue;
      spdlog::warn("ending a call whose caller has read nothing within the --stall-timeout");
      write.cancel();
      write.deadline = Clock::time_point::max();
    }
  }
}

}  // namespace farpoint
