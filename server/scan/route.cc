#include "server/scan/route.h"

#include "server/route/clarkson_traversal.h"
#include "server/scan/sketch.h"

namespace farpoint {

std::optional<std::vector<Row>> ScanRoute::RowOrder(Meter& /*meter*/,
                                                    const Column& /*points*/) const {
  return std::nullopt;
}

std::unique_ptr<const SearchIndex> ScanRoute::NewIndex(const Metric& metric,
                                                       const Column& points) const {
  if (metric.space().metric == MetricKind::kLevenshtein) return NewLetterSketch(points);
  return HasGridSketch(metric) ? NewGridSketch(metric, points) : nullptr;
}

size_t ScanRoute::IndexBytes(const Metric& metric, size_t rows) const {
  if (metric.space().metric == MetricKind::kLevenshtein) return LetterSketchBytes(rows);
  return HasGridSketch(metric) ? GridSketchBytes(metric, rows) : 0;
}

std::unique_ptr<Traversal> ScanRoute::NewTraversal(Meter& meter, const Snapshot& snapshot,
                                                   std::span<const Site> sites) const {
  return NewRefiningTraversal(meter, snapshot, sites);
}

}  // namespace farpoint
