#include "tests/support/brute_force.h"

#include <fmt/core.h>

#include <algorithm>

#include "base/errors.h"

namespace farpoint::test {

void AddAll(const PointTable& table, PointMap& points) {
  for (Row row = 0; row < table.size(); ++row)
    points[std::string(table.ids[row])] = table.points[row];
}

void PrintTo(const Hit& hit, std::ostream* out) {
  *out << fmt::format("{} at {}", Quote(hit.id), hit.distance);
}

void PrintTo(const Step& step, std::ostream* out) {
  *out << fmt::format("{} at {} from {}", Quote(step.id), step.insertion_distance,
                      Quote(step.predecessor));
}

std::vector<Hit> ScanNearest(const Metric& metric, const PointMap& points, Point query, size_t k,
                             double radius) {
  std::vector<Hit> hits;
  for (const auto& [id, point] : points) {
    if (const double distance = metric.Distance(query, point); distance <= radius)
      hits.push_back({id, distance});
  }
  std::ranges::stable_sort(hits, {}, &Hit::distance);
  hits.resize(std::min(k, hits.size()));
  return hits;
}

std::vector<Step> ScanOrder(const Metric& metric, const PointMap& points, size_t count,
                            const std::optional<std::string>& start) {
  struct Waiting {
    Step step;
    Point point;
  };
  std::vector<Waiting> waiting;
  for (const auto& [id, point] : points) waiting.push_back({{id, kInfinity, id}, point});
  const auto distance_of = [](const Waiting& entry) { return entry.step.insertion_distance; };

  std::vector<Step> order;
  while (!waiting.empty() && order.size() < count) {
    const auto next =
        order.empty() && start
            ? std::ranges::find(waiting, *start, [](const Waiting& entry) { return entry.step.id; })
            : std::ranges::max_element(waiting, {}, distance_of);
    const Waiting chosen = std::move(*next);
    waiting.erase(next);
    order.push_back(chosen.step);
    for (auto& [step, point] : waiting) {
      const double distance = metric.Distance(chosen.point, point);
      if (distance < step.insertion_distance) step = {step.id, distance, chosen.step.id};
    }
  }
  return order;
}

std::pair<std::string, Hit> ScanHausdorff(const Metric& metric, const PointMap& from,
                                          const PointMap& to) {
  std::pair<std::string, Hit> farthest{"", {"", -1}};
  for (const auto& [id, point] : from) {
    const Hit nearest = ScanNearest(metric, to, point, 1).at(0);
    if (nearest.distance > farthest.second.distance) farthest = {id, nearest};
  }
  return farthest;
}

std::pair<size_t, double> ScanCenters(const Metric& metric, const std::vector<std::string>& centers,
                                      Point point) {
  std::pair<size_t, double> nearest{0, kInfinity};
  for (size_t center = 0; center < centers.size(); ++center) {
    if (const double distance = metric.Distance(centers[center], point); distance < nearest.second)
      nearest = {center, distance};
  }
  return nearest;
}

double ScanCoveringRadius(const Metric& metric, const PointMap& points,
                          const std::vector<Step>& centers) {
  std::vector<Point> sites;
  sites.reserve(centers.size());
  for (const Step& center : centers) sites.emplace_back(points.at(center.id));
  double radius = 0;
  for (const auto& [id, point] : points) {
    double nearest = kInfinity;
    for (const Point site : sites) nearest = std::min(nearest, metric.Distance(site, point));
    radius = std::max(radius, nearest);
  }
  return radius;
}

double ScanClosestPair(const Metric& metric, const PointMap& points,
                       const std::vector<Step>& centers) {
  double closest = kInfinity;
  for (size_t i = 0; i < centers.size(); ++i) {
    for (size_t j = 0; j < i; ++j) {
      closest =
          std::min(closest, metric.Distance(points.at(centers[i].id), points.at(centers[j].id)));
    }
  }
  return closest;
}

}  // namespace farpoint::test
