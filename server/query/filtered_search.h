#pragma once

#include <atomic>
#include <span>
#include <vector>

#include "server/query/search.h"

namespace farpoint {

// Nearest and Within under a filter that is tested only on the rows that they meet. A few queries
// are then answered long before ApplyFilter() would end. If the matches are too sparse for that, it
// gives up after about the time that ApplyFilter() takes. Thread-safe.
class FilteredSearch {
 public:
  // Whether it is worth trying, for this many queries.
  static bool Suits(const Snapshot& snapshot, const Filter& filter, size_t queries);

  // The arguments must outlive it.
  FilteredSearch(const Snapshot& snapshot, const Filter& filter);

  // As SearchGroup(). On giving up, it stops the meter.
  void Run(Meter& meter, std::span<const Point> queries, SearchOptions options,
           std::span<std::vector<Neighbor>> found);
  bool gave_up() const { return tests_left_ < 0; }

 private:
  class Test;

  const Snapshot& snapshot_;
  const Filter& filter_;
  std::atomic<int64_t> tests_left_;
};

}  // namespace farpoint
