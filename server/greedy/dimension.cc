#include "server/greedy/dimension.h"

#include <algorithm>
#include <cmath>

#include "server/column/sample.h"

namespace farpoint {

double EstimateDimension(Meter& meter, const Forest& forest) {
  constexpr size_t kProbes = 12;
  constexpr ptrdiff_t kNeighbors = 16;
  const std::vector<Position> all = forest.PresentPositions();
  const std::vector<Row> probes = SampleRows(all.size(), kProbes);
  std::vector<std::vector<double>> distances(probes.size());
  for (const Row other : SampleRows(all.size(), std::max<size_t>(4096, all.size() / 8))) {
    if (meter.ShouldStop()) return 0;
    for (size_t i = 0; i < probes.size(); ++i) {
      const double distance =
          meter.Distance(forest.point(all[probes[i]]), forest.point(all[other]));
      if (distance > 0) distances[i].push_back(distance);
    }
  }
  // In d dimensions, the logarithm of the last distance over an earlier one is 1/d on average.
  double logarithms = 0;
  size_t count = 0;
  for (std::vector<double>& own : distances) {
    if (std::ssize(own) <= kNeighbors) continue;
    std::ranges::nth_element(own, own.begin() + kNeighbors);
    for (const double distance : std::span(own).first(kNeighbors))
      logarithms += std::log(own[kNeighbors] / distance);
    count += kNeighbors;
  }
  return count == 0 ? 0 : static_cast<double>(count) / logarithms;
}

}  // namespace farpoint
