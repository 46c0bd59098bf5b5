#include "server/packed/route.h"

#include "server/packed/index.h"
#include "server/packed/opening.h"
#include "server/packed/packing_order.h"

namespace farpoint {

std::optional<std::vector<Row>> PackedRoute::RowOrder(Meter& meter, const Column& points) const {
  return PackingOrder(meter, points);
}

std::unique_ptr<const SearchIndex> PackedRoute::NewIndex(const Metric& metric,
                                                         const Column& points) const {
  return std::make_unique<PackedIndex>(metric, points);
}

size_t PackedRoute::IndexBytes(const Metric& metric, size_t rows) const {
  return PackedLayout::BytesFor(metric, rows);
}

std::unique_ptr<Traversal> PackedRoute::NewTraversal(Meter& meter, const Snapshot& snapshot,
                                                     std::span<const Site> sites) const {
  const Layouts layouts = LayoutsOf(snapshot.metric, snapshot.parts);
  return NewOpening(meter, snapshot, layouts, sites, OpeningBudget(layouts));
}

}  // namespace farpoint
