#include "server/scan/route.h"

#include "server/scan/code_sketch.h"

namespace farpoint {

std::optional<std::vector<Row>> ScanRoute::RowOrder(Meter& /*meter*/,
                                                    const Column& /*points*/) const {
  return std::nullopt;
}

std::unique_ptr<const SearchIndex> ScanRoute::NewIndex(const Metric& metric,
                                                       const Column& points) const {
  if (metric.space().metric == MetricKind::kLevenshtein) return NewLetterSketch(points);
  return Coder::Supports(metric) ? std::make_unique<CodeSketch>(metric, points) : nullptr;
}

size_t ScanRoute::IndexBytes(const Metric& metric, size_t rows) const {
  if (metric.space().metric == MetricKind::kLevenshtein) return LetterSketchBytes(rows);
  return Coder::Supports(metric) ? CodeSketch::BytesFor(metric, rows) : 0;
}

}  // namespace farpoint
