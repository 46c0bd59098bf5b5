#include "server/index/compactor.h"

#include <spdlog/spdlog.h>
#include <sys/resource.h>
#include <unistd.h>

#include <chrono>
#include <utility>

#include "base/errors.h"

namespace farpoint {
namespace {

// How often trees that wait for their idle time are looked at again.
constexpr std::chrono::milliseconds kTick{50};
constexpr std::chrono::seconds kGarbageInterval{1};

// Lowers the priority of the calling thread. On Linux, each thread has its own.
void LowerPriority() {
  constexpr int kNiceness = 10;
  setpriority(PRIO_PROCESS, gettid(), kNiceness);
}

}  // namespace

Compactor::Compactor(storage::Store& store, int merge_threads) : store_(store) {
  for (int thread = 0; thread < merge_threads; ++thread) threads_.emplace_back([this] { Merge(); });
  if (merge_threads > 0) threads_.emplace_back([this] { CollectGarbage(); });
}

Compactor::~Compactor() {
  store_.StopCollectingGarbage();
  const std::lock_guard lock(mutex_);
  stopping_ = true;
  changed_.notify_all();
  stopped_.notify_all();
}

void Compactor::Watch(std::shared_ptr<Tree> tree) {
  if (threads_.empty()) return;
  const bool is_due = tree->MergeBacklog(*tree->Current()) > 0;
  const std::lock_guard lock(mutex_);
  const bool is_new = watched_.insert(tree).second;
  if (is_new) queue_.push_back(std::move(tree));
  if (!is_new && !is_due) return;  // The next tick will do, and spares most writes waking a thread.
  ++changes_;
  changed_.notify_one();
}

void Compactor::Merge() {
  LowerPriority();
  std::unique_lock lock(mutex_);
  while (!stopping_) {
    const uint64_t seen = changes_;
    lock.unlock();
    const bool merged = MergeSomeTree();
    lock.lock();
    if (merged) continue;
    const auto woken = [&] { return stopping_ || changes_ != seen; };
    if (queue_.empty()) {
      changed_.wait(lock, woken);
    } else {
      changed_.wait_for(lock, kTick, woken);
    }
  }
}

bool Compactor::MergeSomeTree() {
  const StopCheck stop = [this] { return stopping_ ? absl::CancelledError() : absl::OkStatus(); };
  for (size_t tried = 0;; ++tried) {
    std::shared_ptr<Tree> tree;
    {
      const std::lock_guard lock(mutex_);
      if (tried >= queue_.size()) return false;
      tree = std::move(queue_.front());
      queue_.pop_front();
      if (tree->IsAtRest()) {
        watched_.erase(tree);
        return true;
      }
      queue_.push_back(tree);
    }
    if (tree->MergeOnce(stop).value_or(false)) return true;
  }
}

void Compactor::CollectGarbage() {
  LowerPriority();
  std::unique_lock lock(mutex_);
  for (int backoff = 1;
       !stopped_.wait_for(lock, backoff * kGarbageInterval, [this] { return stopping_.load(); });) {
    lock.unlock();
    backoff = 1;
    if (store_.HasGarbage()) {
      if (const absl::Status status = store_.CollectGarbage(); !status.ok() && !stopping_) {
        spdlog::warn("cannot give back disk space for now: {}", MessageOf(status));
        backoff = 10;
      }
    }
    lock.lock();
  }
}

}  // namespace farpoint
