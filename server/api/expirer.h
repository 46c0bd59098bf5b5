#pragma once

#include <condition_variable>
#include <mutex>
#include <set>
#include <thread>

#include "server/api/api.h"
#include "server/api/worker_pool.h"

namespace farpoint {

// Deletes the points of a tree that are due at the given time, by writes of the kind KIND_EXPIRE.
//
// It looks for them outside the tree's turn. A write names their ids, and in its turn spares those
// that have been given more time meanwhile.
absl::Status DeleteDue(const Api& api, const Tree& tree, const StopCheck& stop,
                       int64_t unix_milliseconds);

// Looks for points that are due several times a second, and has each tree's deleted on a thread of
// its own. No answer depends on that being in time, since queries hide what is overdue: see
// DueTimes.
class Expirer {
 public:
  // Gives the points that are already due a moment to go. `api` must outlive it.
  explicit Expirer(const Api& api);
  ~Expirer();

 private:
  void Survey();
  void Delete(const std::shared_ptr<Tree>& tree);

  const Api& api_;
  std::stop_source stop_;

  std::mutex mutex_;
  std::condition_variable_any changed_;
  std::set<std::shared_ptr<Tree>> deleting_;  // Guarded by mutex_.
  bool is_failing_ = false;                   // Guarded by mutex_.

  WorkerPool workers_{/*max_threads=*/16};
  std::jthread surveyor_;
};

}  // namespace farpoint
