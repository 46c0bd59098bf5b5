#include "server/rpc/stall_watch.h"

#include <spdlog/spdlog.h>

#include "absl/cleanup/cleanup.h"

namespace farpoint {

StallWatch::StallWatch(std::chrono::milliseconds patience)
    : patience_(patience), thread_([this] { Watch(); }) {}

StallWatch::~StallWatch() {
  const std::lock_guard lock(mutex_);
  stopping_ = true;
  stopped_.notify_all();
}

bool StallWatch::Run(absl::FunctionRef<bool()> write, absl::FunctionRef<void()> cancel) {
  std::unique_lock lock(mutex_);
  const auto entry = writes_.insert(writes_.end(), {Clock::now() + patience_, cancel});
  lock.unlock();
  const absl::Cleanup forget = [&] {
    lock.lock();
    writes_.erase(entry);
  };
  return write();
}

void StallWatch::Watch() {
  std::unique_lock lock(mutex_);
  while (!stopped_.wait_for(lock, patience_ / 4, [this] { return stopping_; })) {
    for (Write& write : writes_) {
      if (write.deadline > Clock::now()) continue;
      spdlog::warn("ending a call whose caller has read nothing within the --stall-timeout");
      write.cancel();
      write.deadline = Clock::time_point::max();
    }
  }
}

}  // namespace farpoint
