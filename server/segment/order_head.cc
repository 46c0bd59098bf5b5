#include "server/segment/order_head.h"

#include <algorithm>

#include "server/greedy/heap_order.h"

namespace farpoint {

OrderHead::OrderHead(const GreedyTree& tree, const Column& all_ids) {
  const size_t length = std::min<size_t>(tree.size() / kRowsPerStep, tree.guarantee.exact_prefix);
  if (length == 0) return;
  steps = HeapOrderOf(tree, all_ids, length);
  std::vector<Row> rows(steps.size());
  std::ranges::transform(steps, rows.begin(), &Insertion::row);
  ids = std::make_shared<const Column>(all_ids.Gather(rows));
}

size_t OrderHead::BytesFor(size_t rows, size_t id_bytes) {
  return (rows * sizeof(Insertion) + id_bytes) / kRowsPerStep;
}

}  // namespace farpoint
