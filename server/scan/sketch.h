#pragma once

#include <memory>
#include <span>

#include "server/scan/collector.h"

namespace farpoint {

// A compact stand-in for a segment's points, from which lower bounds on distances come many times
// faster than distances do. It makes scans quick where trees prune little.
class Sketch : public SearchIndex {
 public:
  // Offers each collector, as points of `part`, at least all rows within its reach.
  virtual void Scan(Meter& meter, uint32_t part, std::span<Collector* const> collectors) const = 0;
};

// The sketch of a part of the scan route, or null if its points have none.
inline const Sketch* SketchOf(const Part& part) { return static_cast<const Sketch*>(part.index()); }

// For coordinates, in grid_sketch.cc. The other two need HasGridSketch().
bool HasGridSketch(const Metric& metric);
std::unique_ptr<const Sketch> NewGridSketch(const Metric& metric, const Column& points);
size_t GridSketchBytes(const Metric& metric, size_t rows);

// For texts, in letter_sketch.cc.
std::unique_ptr<const Sketch> NewLetterSketch(const Column& texts);
size_t LetterSketchBytes(size_t rows);

}  // namespace farpoint
