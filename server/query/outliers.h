// k-center with z outliers, by the method of Ceccarello, Pietracaprina and Pucci (2019): weigh each
// point of a prefix of the greedy order by the points nearest to it, and run on that small set the
// greedy disk cover of Charikar, Khuller, Mount and Narasimhan (2001).
//
// If the prefix covers all points within ρ, and the best k stored points reach the radius r, the
// result reaches 3.05 r + 7.1 ρ.
#pragma once

#include "server/query/greedy_query.h"

namespace farpoint {

struct RobustAnswer {
  GreedyAnswer centers;            // Its radius is the true one of all points but the outliers.
  std::vector<PointRef> outliers;  // At most z, all beyond that radius, the farthest first.
};

// Finds k centers that may leave `outliers` points uncovered. The query's count is k, and may be 0
// if there are seeds. With no outliers, this is Answer().
absl::StatusOr<RobustAnswer> AnswerWithOutliers(Meter& meter, const Snapshot& snapshot,
                                                OrderCache& cache, const GreedyQuery& query,
                                                size_t outliers);

// About the most working memory that it takes. It grows with the square of k + z.
size_t RobustAnswerBytes(const Snapshot& snapshot, const GreedyQuery& query, size_t outliers);

}  // namespace farpoint
