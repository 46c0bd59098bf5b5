#pragma once

#include <cstdint>
#include <deque>
#include <mutex>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "server/column/id.h"

namespace farpoint {

// The ids that a tree's latest writes stored or deleted. With them, a result that was cached at one
// version can be carried to another. Thread-safe.
class ChangeLog {
 public:
  // Notes the ids that changed since the version noted before. That is committed, so it cannot
  // fail. It keeps up to `capacity` in all.
  void Record(uint64_t version, std::span<const Column* const> ids, size_t capacity) noexcept;
  // Notes a version whose changes are not known.
  void Reset(uint64_t version);

  // Whether it has all changes after `version`.
  bool Reaches(uint64_t version) const;
  // The ids that may differ between two versions, in either order. Empty if they are no longer
  // known, or are more than `most`.
  std::optional<std::vector<std::string>> Between(uint64_t a, uint64_t b, size_t most) const;

 private:
  struct Change {
    uint64_t version;
    std::string id;
  };

  mutable std::mutex mutex_;
  uint64_t complete_after_ = 0;  // Guarded by mutex_.
  std::deque<Change> changes_;   // Guarded by mutex_.
};

}  // namespace farpoint
