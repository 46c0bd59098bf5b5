// A matcher that measures every pair.
#include "server/scan/matcher.h"

namespace farpoint {

namespace {

class PlainMatcher final : public Matcher {
 public:
  PlainMatcher(const Snapshot& snapshot, Standings& standings)
      : snapshot_(snapshot), all_(standings) {}

  void AddSite(Point site) override { sites_.push_back(site); }

  void Screen(Meter& meter, std::span<const uint32_t> candidates, double threshold) override {
    Check(meter, candidates, threshold);
  }

  void Check(Meter& meter, std::span<const uint32_t> candidates, double threshold) override {
    for (const uint32_t candidate : candidates) {
      const Point point = snapshot_.PointOf(all_.points[candidate]);
      Standings::Standing& own = all_.standings[candidate];
      for (; own.checked < sites_.size() && own.distance >= threshold && own.distance > 0 &&
             !meter.ShouldStop();
           ++own.checked) {
        const double distance = meter.Distance(point, sites_[own.checked]);
        if (distance >= own.distance) continue;
        all_.bounds[candidate] = own.distance = distance;
        own.nearest = own.checked;
      }
    }
  }

 private:
  const Snapshot& snapshot_;
  Standings& all_;
  std::vector<Point> sites_;
};

}  // namespace

std::unique_ptr<Matcher> NewPlainMatcher(const Snapshot& snapshot, Standings& standings) {
  return std::make_unique<PlainMatcher>(snapshot, standings);
}

}  // namespace farpoint
