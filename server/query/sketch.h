#pragma once

#include <memory>
#include <span>

#include "server/metric/meter.h"

namespace farpoint {

class Collector;

// A compact stand-in for a segment's points, from which lower bounds on distances come many times
// faster than distances do. It makes scans quick where trees prune little. It is derived from the
// rows in linear time, and never stored.
class Sketch {
 public:
  // Null if none fits these points.
  static std::unique_ptr<const Sketch> Of(const Metric& metric, const Column& points) {
    if (metric.space().metric == MetricKind::kLevenshtein) return OfTexts(points);
    return metric.space().HasCoordinates() ? OfCoordinates(metric, points) : nullptr;
  }
  static size_t BytesFor(const Metric& metric, size_t rows) {
    if (metric.space().metric == MetricKind::kLevenshtein) return rows * sizeof(uint64_t);
    return metric.space().HasCoordinates() ? rows * metric.embedded_dimension() : 0;
  }

  virtual ~Sketch() = default;

  // Offers each collector, as points of `part`, at least all rows within its reach.
  virtual void Scan(Meter& meter, uint32_t part, std::span<Collector* const> collectors) const = 0;

 private:
  static std::unique_ptr<const Sketch> OfCoordinates(const Metric& metric, const Column& points);
  static std::unique_ptr<const Sketch> OfTexts(const Column& points);
};

}  // namespace farpoint
