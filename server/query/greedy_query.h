#pragma once

#include <memory>
#include <optional>
#include <span>
#include <vector>

#include "server/query/order_cache.h"

namespace farpoint {

// A request for a prefix of the greedy order. Prefix, Net and KCenter differ only in its limit.
struct GreedyQuery {
  OrderLimit limit;
  std::optional<PointRef> start;  // By default, the smallest id.
  bool approximate = false;       // It allows an approximate answer, where that is quicker.
  std::vector<Site> seeds;        // They take the place of a start.
  OnProgress on_progress;         // May be null. The points that it sees begin the answer.
};

// A prefix of the greedy order. Predecessors count the seeds first. Without seeds, the first point
// is its own predecessor, at infinite distance.
struct GreedyAnswer {
  std::shared_ptr<const void> owner;  // Of `points`.
  std::span<const Ranked> points;
  double covering_radius = 0;
  // No k centers cover all points within less. The k points and the next are pairwise at least
  // twice this far apart, and two of them share a center in any solution.
  double lower_bound = 0;
  double resolution = 0;  // See Order.
};

// Answers from `cache`, which belongs to the snapshot's tree and filter. What that lacks is
// computed, and offered to it. No lock is held while an order is computed, so a long query never
// holds up a short one.
absl::StatusOr<GreedyAnswer> Answer(Meter& meter, const Snapshot& snapshot, OrderCache& cache,
                                    const GreedyQuery& query);

// About the most working memory that Answer() takes.
size_t AnswerBytes(const Snapshot& snapshot, const GreedyQuery& query);

}  // namespace farpoint
