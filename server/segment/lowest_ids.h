#pragma once

#include <memory>
#include <mutex>
#include <vector>

#include "server/column/id.h"
#include "server/column/versioned_row_set.h"

namespace farpoint {

// Finds the smallest id of a segment outside a set of rows that grows. A pass over the ids notes
// the next smallest too, and serves until those are all gone. Thread-safe.
class LowestIds {
 public:
  // Each call must have the same `ids`, and `excluded` must leave a row.
  Row Find(const Column& ids, const std::shared_ptr<const VersionedRowSet>& excluded);

 private:
  struct Pass {
    std::shared_ptr<const VersionedRowSet> excluded;
    std::vector<Row> rows;  // The first outside `excluded`, by rising id.
  };

  std::mutex mutex_;
  std::shared_ptr<const Pass> last_;  // Guarded by mutex_.
};

}  // namespace farpoint
