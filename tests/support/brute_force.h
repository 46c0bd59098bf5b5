// Every query by its definition, in plain loops. It shares nothing with the product but the
// canonical distance, which metric_test.cc checks against formulas of its own.
#pragma once

#include <limits>
#include <map>
#include <optional>
#include <ostream>
#include <string>
#include <vector>

#include "server/segment/segment.h"

namespace farpoint::test {

// From id to point, both as a PointTable holds them.
using PointMap = std::map<std::string, std::string>;

void AddAll(const PointTable& table, PointMap& points);

struct Hit {
  std::string id;
  double distance;

  bool operator==(const Hit&) const = default;
};

struct Step {
  std::string id;
  double insertion_distance;
  std::string predecessor;

  bool operator==(const Step&) const = default;
};

void PrintTo(const Hit& hit, std::ostream* out);
void PrintTo(const Step& step, std::ostream* out);

inline constexpr size_t kAll = std::numeric_limits<size_t>::max();

std::vector<Hit> ScanNearest(const Metric& metric, const PointMap& points, Point query, size_t k,
                             double radius = kInfinity);

// The first `count` points of the greedy order.
std::vector<Step> ScanOrder(const Metric& metric, const PointMap& points, size_t count = kAll,
                            const std::optional<std::string>& start = std::nullopt);

// The id of the point of `from` that is farthest from `to`, and its nearest there.
std::pair<std::string, Hit> ScanHausdorff(const Metric& metric, const PointMap& from,
                                          const PointMap& to);

// The index of the first nearest of `centers`, and its distance.
std::pair<size_t, double> ScanCenters(const Metric& metric, const std::vector<std::string>& centers,
                                      Point point);

// The distance from `centers` to the point farthest from them.
double ScanCoveringRadius(const Metric& metric, const PointMap& points,
                          const std::vector<Step>& centers);

double ScanClosestPair(const Metric& metric, const PointMap& points,
                       const std::vector<Step>& centers);

}  // namespace farpoint::test
