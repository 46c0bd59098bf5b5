#pragma once

#include <chrono>
#include <condition_variable>
#include <limits>
#include <map>
#include <memory>
#include <mutex>
#include <set>
#include <string>
#include <string_view>
#include <vector>

#include "server/index/compactor.h"
#include "server/index/tree.h"

namespace farpoint {

struct CatalogOptions {
  storage::StoreOptions store;
  MemoryOptions memory;
  size_t max_trees = 10'000;
  // With 0, segments are joined only by calls to Tree.
  int merge_threads = 2;
  std::chrono::milliseconds idle_delay{1000};
};

// The trees of one data folder, by name. Thread-safe. It must outlive every tree and version that
// it hands out.
class Catalog {
 public:
  // A tree, or why it could not be loaded.
  using Entry = absl::StatusOr<std::shared_ptr<Tree>>;

  // Loads every tree. One that is damaged keeps its name, and can be dropped.
  static absl::StatusOr<std::unique_ptr<Catalog>> Open(const CatalogOptions& options,
                                                       const StopCheck& stop = nullptr);

  // Returns the configuration that the tree was created with.
  absl::StatusOr<TreeConfig> Create(const std::string& name, const TreeConfig& config,
                                    const WriteContext& context);
  // AT_CAPACITY if a tree of this name would be one too many.
  absl::Status CheckRoomFor(const std::string& name) const;
  absl::Status Drop(const std::string& name, const WriteContext& context);

  Entry Find(std::string_view name) const;
  // Up to `count` trees whose names come after `after`, in order.
  std::vector<std::pair<std::string, Entry>> List(
      std::string_view after = "", size_t count = std::numeric_limits<size_t>::max()) const;

  // The error of some tree that could not be loaded, if there is one.
  absl::Status CheckUndamaged() const;

  storage::Store& store() { return *store_; }
  MemoryBudget& memory() { return memory_; }

 private:
  class NameLock;

  Catalog(std::unique_ptr<storage::Store> store, const CatalogOptions& options);

  absl::Status DropDamaged(const std::string& name, const storage::Batch& removal);

  const size_t max_trees_;
  std::unique_ptr<storage::Store> store_;
  MemoryBudget memory_;
  const TreeServices services_;

  std::mutex creation_mutex_;  // Held from counting the trees until the new one is among them.
  mutable std::mutex trees_mutex_;
  std::map<std::string, Entry, std::less<>> trees_;  // Guarded by trees_mutex_.
  std::set<std::string> locked_names_;               // Guarded by trees_mutex_.
  std::condition_variable name_unlocked_;

  Compactor compactor_;  // Last, so that it stops first.
};

}  // namespace farpoint
