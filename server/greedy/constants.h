#pragma once

#include <cstdint>

#include "absl/status/status.h"

namespace farpoint {

// The constants of Clarkson's algorithm. With the defaults it finds the exact greedy order.
struct Constants {
  // α: a point may move to a new cell only if that is more than α times closer.
  double lazy_move = 1;
  // β: a point must move if the new cell is more than β times closer.
  double cell_approximation = 1;
  // t: a cell's radius bound is at most t times the distance to its next site.
  double tidy = 1;
  // c: the ratio between the buckets of the queue, or 1 for an exact heap.
  double bucket_ratio = 1;
  // s: the buckets above the backburner.
  uint32_t bucket_count = 0;

  // The defaults of GTMerge.
  static Constants ForMerge();
  // Constants whose insertion order on `count` points is (1 + 1/count)-greedy.
  static Constants NearExact(uint64_t count);

  // γ: no cell's radius exceeds γ times the next insertion distance.
  double heap_factor() const { return tidy * bucket_ratio; }
  // βγ²: heap order of the resulting tree is within this factor of greedy.
  double greedy_factor() const { return cell_approximation * heap_factor() * heap_factor(); }
  bool IsExact() const { return greedy_factor() == 1; }

  // The least s above 1 + log_c(3β(1 + β)t). With fewer, a cell can leave the backburner while it
  // still has neighbors.
  double LeastBucketCount() const;

  bool operator==(const Constants&) const = default;
};

// Refuses constants under which GTMerge is wrong or not linear, and names the rule they break.
absl::Status CheckMergeConstants(const Constants& constants);

}  // namespace farpoint
