#pragma once

#include <atomic>
#include <condition_variable>
#include <deque>
#include <memory>
#include <mutex>
#include <set>
#include <thread>
#include <vector>

#include "server/index/tree.h"

namespace farpoint {

// The background threads. They merge the trees that need it, round robin, and collect the store's
// garbage. They run at a lower priority than the threads that answer calls.
class Compactor {
 public:
  // With two or more threads, a long merge does not hold up the small ones that writers wait for.
  Compactor(storage::Store& store, int merge_threads);
  // Abandons the work under way, which loses nothing.
  ~Compactor();

  // Merges `tree` in the background until it is at rest.
  void Watch(std::shared_ptr<Tree> tree);

 private:
  void Merge();
  bool MergeSomeTree();
  void CollectGarbage();

  storage::Store& store_;
  std::atomic<bool> stopping_ = false;

  std::mutex mutex_;
  std::condition_variable changed_;
  std::condition_variable stopped_;
  std::set<std::shared_ptr<Tree>> watched_;  // Guarded by mutex_.
  std::deque<std::shared_ptr<Tree>> queue_;  // The same trees, the next first. Guarded by mutex_.
  uint64_t changes_ = 0;                     // Guarded by mutex_.

  std::vector<std::jthread> threads_;
};

}  // namespace farpoint
