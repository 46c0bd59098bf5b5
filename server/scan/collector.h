#pragma once

#include <algorithm>
#include <vector>

#include "server/route/neighbor.h"

namespace farpoint {

// Keeps the k nearest of the points that are offered for one query, or only counts them. Its
// arguments must outlive it.
class Collector {
 public:
  Collector(Meter& meter, const Snapshot& snapshot, Point query, const SearchOptions& options,
            bool only_counts = false)
      : meter_(&meter),
        snapshot_(&snapshot),
        query_(query),
        options_(options),
        only_counts_(only_counts),
        bound_(options.max_distance) {}

  Point query() const { return query_; }
  size_t k() const { return options_.k; }
  bool only_counts() const { return only_counts_; }
  uint64_t count() const { return count_; }
  // The distance up to which points must be offered. It is inclusive, since a tie may have the
  // smaller id.
  double reach() const { return bound_ / (1 + options_.epsilon); }

  // Measures a point, keeps it if it is among the nearest and not excluded, and returns its
  // distance.
  double Offer(PointRef point) {
    const Neighbor neighbor{meter_->Distance(query_, snapshot_->PointOf(point)), point};
    if (neighbor.distance <= bound_ && snapshot_->parts[point.part].Has(point.row) &&
        (point.part != revisited_part_ || !std::ranges::binary_search(held_rows_, point.row))) {
      only_counts_ ? CountOne() : Keep(neighbor);
    }
    return neighbor.distance;
  }

  // Counts a point that is known to be in the snapshot and within reach.
  void CountOne() { ++count_; }

  // Prepares for a second pass over a part: from now on, Offer() skips its rows that are kept
  // already.
  void Revisit(uint32_t part) {
    revisited_part_ = part;
    held_rows_.clear();
    for (const Neighbor& neighbor : best_) {
      if (neighbor.point.part == part) held_rows_.push_back(neighbor.point.row);
    }
    std::ranges::sort(held_rows_);
  }

  // Returns the kept points, the nearest first.
  std::vector<Neighbor> Finish() && {
    std::ranges::sort_heap(best_, Nearer{*snapshot_});
    return std::move(best_);
  }

 private:
  void Keep(const Neighbor& neighbor) {
    const Nearer nearer{*snapshot_};
    best_.push_back(neighbor);
    std::ranges::push_heap(best_, nearer);
    if (best_.size() > options_.k) {
      std::ranges::pop_heap(best_, nearer);
      best_.pop_back();
    }
    if (best_.size() == options_.k) bound_ = best_.front().distance;
  }

  Meter* meter_;
  const Snapshot* snapshot_;
  Point query_;
  SearchOptions options_;
  bool only_counts_;
  uint64_t count_ = 0;
  double bound_;                // No farther point is wanted.
  std::vector<Neighbor> best_;  // A heap with the farthest on top.
  uint32_t revisited_part_ = 0;
  std::vector<Row> held_rows_;
};

}  // namespace farpoint
