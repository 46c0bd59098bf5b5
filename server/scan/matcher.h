// How the lazy order brings points up to date with its sites.
#pragma once

#include <memory>
#include <span>
#include <vector>

#include "server/route/traversal.h"

namespace farpoint {

// What is known of each point's distance to the sites. A *candidate* is an index into these arrays.
struct Standings {
  struct Standing {
    // The nearest site that was measured, the earliest on a tie. Checking skips the sites beyond
    // the bound, so it is the nearest of all only once all are `checked`, or the distance is 0.
    double distance = kInfinity;
    uint32_t nearest = 0;
    uint32_t checked = 0;
    // How many sites were screened, and the score that last lowered the bound.
    uint32_t screened = 0;
    float score = std::numeric_limits<float>::infinity();
  };

  std::vector<PointRef> points;  // Those of the largest part first.
  std::vector<double> bounds;    // At least the distance to the nearest site. Negative for a site.
  std::vector<Standing> standings;
};

// Has candidates meet the sites that they have missed, the oldest first. A candidate stops once its
// bound is below `threshold`, or is 0. Calls of Screen() and Check() on different candidates may
// overlap.
class Matcher {
 public:
  virtual ~Matcher() = default;

  // The point must outlive the matcher.
  virtual void AddSite(Point site) = 0;
  // Lowers bounds as cheaply as it can.
  virtual void Screen(Meter& meter, std::span<const uint32_t> candidates, double threshold) = 0;
  // Finds distances. A candidate that does not stop has checked all sites, and its bound is exact.
  virtual void Check(Meter& meter, std::span<const uint32_t> candidates, double threshold) = 0;
};

// The snapshot and the standings must outlive the matcher. In code_matcher.cc, for a metric that
// Coder::Supports(); `sites` are those that will be added first. If the meter says to stop,
// the matcher must not be used.
std::unique_ptr<Matcher> NewCodeMatcher(Meter& meter, const Snapshot& snapshot,
                                        std::span<const Site> sites, Standings& standings);
// In plain_matcher.cc, for any metric.
std::unique_ptr<Matcher> NewPlainMatcher(const Snapshot& snapshot, Standings& standings);

}  // namespace farpoint
