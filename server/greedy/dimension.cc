#include "server/greedy/dimension.h"

#include <algorithm>
#include <cmath>

#include "server/column/sample.h"

namespace farpoint {

namespace {

// The estimate from the neighbors of a few points among `size` others.
double EstimateOnSample(Meter& meter, const Forest& forest, std::span<const Position> all,
                        size_t size) {
  constexpr size_t kProbes = 12;
  constexpr ptrdiff_t kNeighbors = 16;
  const std::vector<Row> probes = SampleRows(all.size(), kProbes);
  std::vector<std::vector<double>> distances(probes.size());
  for (const Row other : SampleRows(all.size(), size)) {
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

}  // namespace

double EstimateDimension(Meter& meter, const Forest& forest) {
  // A small sample shows only the coarse shape, which settles it if even that is far from flat.
  constexpr size_t kSmallSample = 512;
  constexpr double kFarFromFlat = 13;
  const std::vector<Position> all = forest.PresentPositions();
  const double coarse = EstimateOnSample(meter, forest, all, kSmallSample);
  if (coarse > kFarFromFlat || all.size() <= kSmallSample) return coarse;
  // The worst scale sets a construction's cost. Words, for one, come in small flat families.
  return std::max(coarse,
                  EstimateOnSample(meter, forest, all, std::max<size_t>(4096, all.size() / 8)));
}

}  // namespace farpoint
