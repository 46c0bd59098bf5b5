#include "server/query/outliers.h"

#include <algorithm>
#include <bit>
#include <numeric>

#include "base/errors.h"
#include "server/query/clusters.h"

namespace farpoint {
namespace {

// How long a prefix stands for all points. The lower bound needs at least k + z.
size_t CoresetSize(const Snapshot& snapshot, size_t k, size_t outliers) {
  const size_t least = std::min(k, snapshot.size()) + outliers;
  return std::min(snapshot.size(), std::clamp<size_t>(8 * least, 256, least + 2048));
}

// A prefix of the greedy order, each point with the weight of those that it stands for.
class Coreset {
 public:
  using Centers = std::vector<uint32_t>;

  Coreset(Meter& meter, std::span<const Point> points, std::vector<uint64_t> weights,
          std::vector<double> to_seeds, size_t k, size_t outliers)
      : meter_(meter),
        size_(points.size()),
        k_(std::min(k, size_)),
        outliers_(outliers),
        weights_(std::move(weights)),
        to_seeds_(std::move(to_seeds)),
        distances_(size_ * size_) {
    for (size_t a = 0; a < size_ && !meter.ShouldStop(); ++a) {
      for (size_t b = 0; b < a; ++b)
        distances_[a * size_ + b] = distances_[b * size_ + a] =
            meter.Distance(points[a], points[b]);
    }
  }

  // Bisects for the least radius at which the cover succeeds, to within 1/64, and keeps the best
  // centers of all that it sees. The plain greedy centers are the first.
  Centers Solve() {
    best_.resize(k_);
    std::iota(best_.begin(), best_.end(), 0);
    best_radius_ = RadiusWithoutOutliers(Gaps(best_)).first;
    if (k_ == 0 || Attempt(0)) return best_;
    // Positive doubles order as their bits do.
    constexpr uint64_t kTolerance = uint64_t{1} << (52 - 6);
    uint64_t failing = 0;
    for (auto enough = std::bit_cast<uint64_t>(best_radius_);
         enough - failing > kTolerance && !meter_.ShouldStop();) {
      const uint64_t middle = std::midpoint(failing, enough);
      (Attempt(std::bit_cast<double>(middle)) ? enough : failing) = middle;
    }
    return best_;
  }

 private:
  std::span<const double> From(size_t point) const {
    meter_.Poll(size_);
    return std::span(distances_).subspan(point * size_, size_);
  }

  void AddCenter(std::vector<double>& gaps, uint32_t center) const {
    std::ranges::transform(gaps, From(center), gaps.begin(),
                           [](double a, double b) { return std::min(a, b); });
  }

  // From each point to its nearest center or seed.
  std::vector<double> Gaps(const Centers& centers) const {
    std::vector<double> gaps = to_seeds_;
    for (const uint32_t center : centers) AddCenter(gaps, center);
    return gaps;
  }

  // The largest gap that is left once the outliers' weight is set aside, and a point that has it.
  std::pair<double, uint32_t> RadiusWithoutOutliers(const std::vector<double>& gaps) const {
    Centers points(size_);
    std::iota(points.begin(), points.end(), 0);
    std::ranges::stable_sort(points, std::greater(), [&](uint32_t point) { return gaps[point]; });
    uint64_t weight = 0;
    for (const uint32_t point : points) {
      weight += weights_[point];
      if (weight > outliers_) return {gaps[point], point};
    }
    return {0, 0};
  }

  // Takes, k times, the disk of `radius` with the most uncovered weight, and covers three times as
  // far. It succeeds whenever some k disks of that radius would.
  Centers Cover(double radius) const {
    std::vector<uint64_t> uncovered(size_);
    std::vector<uint64_t> in_disk(size_);
    const auto set_uncovered = [&](size_t point, uint64_t weight) {
      const uint64_t change = weight - std::exchange(uncovered[point], weight);  // It may wrap.
      if (change == 0 || meter_.ShouldStop()) return;
      const std::span<const double> distances = From(point);
      for (size_t other = 0; other < size_; ++other)
        in_disk[other] += distances[other] <= radius ? change : 0;
    };
    for (size_t point = 0; point < size_; ++point)
      set_uncovered(point, to_seeds_[point] > 3 * radius ? weights_[point] : 0);
    Centers centers;
    while (centers.size() < k_ && !meter_.ShouldStop()) {
      const auto heaviest = std::ranges::max_element(in_disk);
      if (*heaviest == 0) break;
      const std::span<const double> distances =
          From(centers.emplace_back(heaviest - in_disk.begin()));
      for (size_t point = 0; point < size_; ++point) {
        if (distances[point] <= 3 * radius) set_uncovered(point, 0);
      }
    }
    return centers;
  }

  // Tries Cover() at one radius, keeps its centers if they are the best so far, and returns whether
  // it succeeded. Each center that it leaves unused goes to the point that sets the radius.
  bool Attempt(double radius) {
    Centers centers = Cover(radius);
    std::vector<double> gaps = Gaps(centers);
    const bool succeeded = RadiusWithoutOutliers(gaps).first <= 3 * radius;
    for (uint32_t spare = 0; centers.size() < k_ && !meter_.ShouldStop();) {
      const auto [gap, point] = RadiusWithoutOutliers(gaps);
      while (gap == 0 && std::ranges::count(centers, spare) > 0) ++spare;
      AddCenter(gaps, centers.emplace_back(gap > 0 ? point : spare));
    }
    if (const double reached = RadiusWithoutOutliers(gaps).first; reached < best_radius_) {
      best_radius_ = reached;
      best_ = std::move(centers);
    }
    return succeeded;
  }

  Meter& meter_;
  size_t size_;
  size_t k_;
  size_t outliers_;
  std::vector<uint64_t> weights_;
  std::vector<double> to_seeds_;
  std::vector<double> distances_;
  Centers best_;
  double best_radius_ = 0;
};

// Chooses the centers among the points of `prefix`, and returns each with its nearest seed or
// earlier center.
absl::StatusOr<std::vector<Ranked>> ChooseCenters(Meter& meter, const Snapshot& snapshot,
                                                  std::span<const PointRef> all,
                                                  const GreedyQuery& query,
                                                  std::span<const Ranked> prefix, size_t outliers) {
  const std::vector<Point> sites = CentersOf(snapshot, query.seeds, prefix);
  const auto seeds = std::span(sites).first(query.seeds.size());
  const auto points = std::span(sites).subspan(seeds.size());
  ASSIGN_OR_RETURN(const std::vector<Membership> proxies,
                   AssignToCenters(meter, snapshot, all, sites));
  std::vector<uint64_t> weights(prefix.size());
  for (const Membership& proxy : proxies) {
    if (proxy.center >= seeds.size()) ++weights[proxy.center - seeds.size()];
  }
  std::vector<Membership> to_seeds(prefix.size(), {0, kInfinity});
  if (!seeds.empty()) {
    std::vector<PointRef> refs(prefix.size());
    std::ranges::transform(prefix, refs.begin(), &Ranked::point);
    ASSIGN_OR_RETURN(to_seeds, AssignToCenters(meter, snapshot, refs, seeds));
  }
  std::vector<double> gaps(prefix.size());
  std::ranges::transform(to_seeds, gaps.begin(), &Membership::distance);

  std::vector<Ranked> centers;
  for (const uint32_t chosen :
       Coreset(meter, points, std::move(weights), std::move(gaps), query.limit.count, outliers)
           .Solve()) {
    if (meter.ShouldStop()) break;
    Ranked center{prefix[chosen].point, to_seeds[chosen].center, to_seeds[chosen].distance};
    for (uint32_t earlier = 0; earlier < centers.size(); ++earlier) {
      const double distance =
          meter.Distance(points[chosen], snapshot.PointOf(centers[earlier].point));
      if (distance < center.insertion_distance)
        center = {center.point, static_cast<uint32_t>(seeds.size() + earlier), distance};
    }
    centers.push_back(center);
  }
  RETURN_IF_ERROR(meter.status());
  return centers;
}

// Finds the true radius of some centers on all points, and the outliers beyond it.
absl::StatusOr<RobustAnswer> Evaluate(Meter& meter, const Snapshot& snapshot,
                                      std::span<const PointRef> all, const GreedyQuery& query,
                                      std::vector<Ranked> centers, size_t outliers) {
  auto order = std::make_shared<Order>();
  order->points = std::move(centers);
  ASSIGN_OR_RETURN(
      const std::vector<Membership> members,
      AssignToCenters(meter, snapshot, all, CentersOf(snapshot, query.seeds, order->points)));
  std::vector<uint32_t> by_distance(all.size());
  std::iota(by_distance.begin(), by_distance.end(), 0);
  const auto edge =
      by_distance.begin() + static_cast<ptrdiff_t>(std::min(outliers + 1, all.size()));
  std::ranges::partial_sort(by_distance, edge, [&](uint32_t a, uint32_t b) {
    if (members[a].distance != members[b].distance)
      return members[a].distance > members[b].distance;
    return snapshot.IdOf(all[a]) < snapshot.IdOf(all[b]);
  });
  const double radius = outliers < all.size() ? members[by_distance[outliers]].distance : 0;
  RobustAnswer answer{{order, order->points, radius, 0}, {}};
  for (auto point = by_distance.begin(); point != edge && members[*point].distance > radius;
       ++point)
    answer.outliers.push_back(all[*point]);
  return answer;
}

}  // namespace

absl::StatusOr<RobustAnswer> AnswerWithOutliers(Meter& meter, const Snapshot& snapshot,
                                                OrderCache& cache, const GreedyQuery& query,
                                                size_t outliers) {
  const bool plain = outliers == 0 || snapshot.parts.empty();
  GreedyQuery longer = query;
  if (!plain) {
    longer.limit.count = CoresetSize(snapshot, query.limit.count, outliers);
    longer.on_progress = nullptr;  // The centers are known only at the end.
  }
  ASSIGN_OR_RETURN(GreedyAnswer prefix, Answer(meter, snapshot, cache, longer));
  if (plain) return RobustAnswer{std::move(prefix), {}};

  const std::vector<PointRef> all = snapshot.AllPoints();
  ASSIGN_OR_RETURN(std::vector<Ranked> centers,
                   ChooseCenters(meter, snapshot, all, query, prefix.points, outliers));
  const auto greedy = prefix.points.first(centers.size());
  const bool chose_greedy = std::ranges::equal(centers, greedy, {}, &Ranked::point, &Ranked::point);
  ASSIGN_OR_RETURN(RobustAnswer answer,
                   Evaluate(meter, snapshot, all, query, std::move(centers), outliers));
  if (!chose_greedy) {
    // Centers that do better on the coreset may still do worse on all points.
    ASSIGN_OR_RETURN(RobustAnswer rival, Evaluate(meter, snapshot, all, query,
                                                  {greedy.begin(), greedy.end()}, outliers));
    if (rival.centers.covering_radius < answer.centers.covering_radius) answer = std::move(rival);
  }

  // Of the first k + z + 1 points of the order, two that are no outliers share a center.
  if (const size_t decisive = query.limit.count + outliers; decisive < prefix.points.size())
    answer.centers.lower_bound = prefix.points[decisive].insertion_distance / 2;
  return answer;
}

size_t RobustAnswerBytes(const Snapshot& snapshot, const GreedyQuery& query, size_t outliers) {
  if (outliers == 0) return AnswerBytes(snapshot, query);
  GreedyQuery longer = query;
  const size_t size = longer.limit.count = CoresetSize(snapshot, query.limit.count, outliers);
  const size_t pairs = std::min<size_t>(size * size, size_t{1} << 56);
  return AnswerBytes(snapshot, longer) + pairs * sizeof(double) +
         CentersBytes(snapshot, query.seeds.size() + size) +
         snapshot.size() * (sizeof(PointRef) + sizeof(Membership) + sizeof(uint32_t));
}

}  // namespace farpoint
