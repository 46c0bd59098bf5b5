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

// The background work: it merges the trees that need it, each in turn, and gives freed memory and
// disk back. Its threads yield the processor to those that answer calls.
class Housekeeper {
 public:
  // With two or more threads, a long merge does not hold up the small ones that writers wait for.
  Housekeeper(storage::Store& store, int merge_threads);
  // Abandons the work under way, which loses nothing.
  ~Housekeeper();

  // Looks after `tree` until it is settled.
  void Watch(std::shared_ptr<Tree> tree);

 private:
  void Merge();
  bool MergeSomeTree();
  void Reclaim();

  storage::Store& store_;
  std::atomic<bool> stopping_ = false;

  std::mutex mutex_;
  std::condition_variable changed_;
  std::condition_variable stopped_;
  std::set<std::shared_ptr<Tree>> watched_;  // Guarded by mutex_.
  std::deque<std::shared_ptr<Tree>> turns_;  // The same trees, the next first. Guarded by mutex_.
  uint64_t changes_ = 0;                     // Guarded by mutex_.

  std::vector<std::jthread> threads_;
};

}  // namespace farpoint
