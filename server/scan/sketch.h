#pragma once

#include <memory>
#include <span>

#include "server/scan/collector.h"

namespace farpoint {

// A compact stand-in for a segment's points, from which lower bounds on distances come many times
// faster than distances do. It makes scans quick where trees prune little.
class Sketch : public SearchIndex {
 public:
  // About how many rows it scans for each of this many queries, in the time of one step of a walk.
  virtual size_t RowsPerDistance(size_t queries) const = 0;
  // Offers each collector at least all rows of `part` within its reach. That is the part of this
  // `index` in their snapshot.
  virtual void Scan(Meter& meter, const Part& part, uint32_t index,
                    std::span<Collector* const> collectors) const = 0;
};

// The sketch of a part of the scan route, or null if its points have none.
inline const Sketch* SketchOf(const Part& part) { return static_cast<const Sketch*>(part.index()); }

// For texts, in letter_sketch.cc.
std::unique_ptr<const Sketch> NewLetterSketch(const Column& texts);
size_t LetterSketchBytes(size_t rows);

}  // namespace farpoint
