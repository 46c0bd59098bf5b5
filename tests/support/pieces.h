#pragma once

#include <vector>

#include "server/greedy/construct.h"
#include "tests/support/claims.h"
#include "tests/support/expect.h"

namespace farpoint::test {

inline constexpr uint32_t kNoBudget = 1 << 30;

// A forest of trees on consecutive ranges of a table's rows, which end at `ends`.
inline Forest ForestOfPieces(const Metric& metric, const PointTable& table,
                             const std::vector<Row>& ends, const Constants& constants) {
  Meter meter(metric);
  Forest forest;
  Row begin = 0;
  for (const Row end : ends) {
    Forest loose;
    for (; begin < end; ++begin) loose.AddPoint(table.points[begin], table.ids[begin], begin);
    forest.AddTree(Ok(RunClarkson(meter, loose, constants, kNoBudget)), table.points, table.ids,
                   std::identity());
  }
  return forest;
}

// The insertions of a whole run, with rows for positions.
inline std::vector<Insertion> ConstructionOrder(const Metric& metric, const Forest& forest,
                                                const Constants& constants) {
  Meter meter(metric);
  Clarkson clarkson(meter, forest, constants, std::array{forest.SmallestId()});
  while (clarkson.next_cell()) clarkson.InsertNext();
  clarkson.InsertCopies();
  std::vector<Insertion> order = clarkson.TakeInsertions();
  for (Insertion& step : order) step.row = forest.row(step.row);
  return order;
}

inline Constants WithLeastBuckets(Constants constants) {
  constants.bucket_count = static_cast<uint32_t>(constants.LeastBucketCount());
  return constants;
}

}  // namespace farpoint::test
