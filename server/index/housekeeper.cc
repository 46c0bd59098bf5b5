#include "server/index/housekeeper.h"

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
constexpr std::chrono::seconds kReclaimInterval{1};

// On Linux, each thread has a priority of its own.
void LowerPriority() {
  constexpr int kNiceness = 10;
  setpriority(PRIO_PROCESS, gettid(), kNiceness);
}

}  // namespace

Housekeeper::Housekeeper(storage::Store& store, int merge_threads) : store_(store) {
  for (int thread = 0; thread < merge_threads; ++thread) threads_.emplace_back([this] { Merge(); });
  if (merge_threads > 0) threads_.emplace_back([this] { Reclaim(); });
}

Housekeeper::~Housekeeper() {
  store_.StopReclaiming();
  const std::lock_guard lock(mutex_);
  stopping_ = true;
  changed_.notify_all();
  stopped_.notify_all();
}

void Housekeeper::Watch(std::shared_ptr<Tree> tree) {
  if (threads_.empty()) return;
  const std::lock_guard lock(mutex_);
  if (watched_.insert(tree).second) turns_.push_back(std::move(tree));
  ++changes_;
  changed_.notify_one();
}

void Housekeeper::Merge() {
  LowerPriority();
  std::unique_lock lock(mutex_);
  while (!stopping_) {
    const uint64_t seen = changes_;
    lock.unlock();
    const bool merged = MergeSomeTree();
    lock.lock();
    if (merged) continue;
    const auto woken = [&] { return stopping_ || changes_ != seen; };
    if (turns_.empty()) {
      changed_.wait(lock, woken);
    } else {
      changed_.wait_for(lock, kTick, woken);
    }
  }
}

bool Housekeeper::MergeSomeTree() {
  const StopCheck stop = [this] { return stopping_ ? absl::CancelledError() : absl::OkStatus(); };
  for (size_t tried = 0;; ++tried) {
    std::shared_ptr<Tree> tree;
    {
      const std::lock_guard lock(mutex_);
      if (tried >= turns_.size()) return false;
      tree = std::move(turns_.front());
      turns_.pop_front();
      if (tree->IsSettled(*tree->Current())) {
        watched_.erase(tree);
        return true;
      }
      turns_.push_back(tree);
    }
    const absl::StatusOr<bool> merged = tree->MergeOnce(stop);
    if (merged.value_or(false)) return true;
    if (!merged.ok() && !stopping_ && !tree->dropped()) {
      spdlog::warn("cannot merge the tree {} for now: {}", Quote(tree->name()),
                   MessageOf(merged.status()));
    }
  }
}

void Housekeeper::Reclaim() {
  LowerPriority();
  std::unique_lock lock(mutex_);
  for (int backoff = 1;
       !stopped_.wait_for(lock, backoff * kReclaimInterval, [this] { return stopping_.load(); });) {
    lock.unlock();
    backoff = 1;
    if (store_.ShouldReclaim()) {
      if (const absl::Status status = store_.Reclaim(); !status.ok() && !stopping_) {
        spdlog::warn("cannot give back disk space for now: {}", MessageOf(status));
        backoff = 30;
      }
    }
    lock.lock();
  }
}

}  // namespace farpoint
