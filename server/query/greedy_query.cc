#include "server/query/greedy_query.h"

#include <algorithm>
#include <iterator>

#include "base/errors.h"
#include "server/planner/planner.h"

namespace farpoint {
namespace {

GreedyAnswer AllOf(Order order) {
  const auto owner = std::make_shared<const Order>(std::move(order));
  return {owner, owner->points, owner->covering_radius, owner->next_distance / 2,
          owner->resolution};
}

// The first `count` points of an order that has the next one too, or is complete.
GreedyAnswer FirstOf(const std::shared_ptr<const KnownOrder>& order, size_t count) {
  const double radius = count < order->points.size() ? order->points[count].insertion_distance : 0;
  return {order, std::span(order->points).first(count), radius, radius / 2};
}

// The order after some sites, of a sample or of all points.
absl::StatusOr<Order> OrderAfter(Meter& meter, const Snapshot& snapshot,
                                 std::span<const Site> sites, const OrderLimit& limit,
                                 bool approximate, const OnProgress& on_progress) {
  return approximate ? ApproximateOrder(meter, snapshot, sites, limit)
                     : ExactOrder(meter, snapshot, sites, limit, on_progress);
}

// Continues the order that begins with `points`, to the query's limit in all.
absl::StatusOr<Order> Continue(Meter& meter, const Snapshot& snapshot, std::vector<Ranked> points,
                               OrderLimit limit, bool approximate, const OnProgress& on_progress) {
  std::vector<Site> sites;
  sites.reserve(points.size());
  for (const Ranked& ranked : points)
    sites.push_back({snapshot.PointOf(ranked.point), ranked.point});
  limit.count -= points.size();
  const auto extend = [&](std::span<const Ranked> later) {
    later = later.subspan(points.size() - sites.size());
    points.insert(points.end(), later.begin(), later.end());
  };
  const OnProgress report = [&](std::span<const Ranked> later, double radius) {
    extend(later);
    return on_progress(points, radius);
  };
  ASSIGN_OR_RETURN(Order order, OrderAfter(meter, snapshot, sites, limit, approximate,
                                           on_progress ? report : nullptr));
  points.reserve(sites.size() + order.points.size() + 1);  // A cached order also has the next one.
  extend(order.points);
  order.points = std::move(points);
  return order;
}

// The exact order from the smallest id. It goes on from `known`, which may be null.
absl::StatusOr<GreedyAnswer> AnswerAndCache(Meter& meter, const Snapshot& snapshot,
                                            OrderCache& cache, const KnownOrder* known,
                                            const OrderLimit& limit,
                                            const OnProgress& on_progress) {
  std::vector<Ranked> first;
  if (known != nullptr &&
      StoredOrderLength(snapshot) < std::min(limit.count + 1, snapshot.size())) {
    // Copies of earlier sites end an order, and a traversal finds them all at once.
    const size_t distinct = known->CountFor({.radius = 0}).value_or(known->points.size());
    std::copy_n(known->points.begin(),
                std::min(distinct, RouteFor(snapshot.metric).MaxResumedSites(snapshot)),
                std::back_inserter(first));
  } else {
    first = {{snapshot.SmallestId(), 0, kInfinity}};
  }
  ASSIGN_OR_RETURN(Order order, Continue(meter, snapshot, std::move(first), limit,
                                         /*approximate=*/false, on_progress));
  const size_t count = order.points.size();
  if (order.next) order.points.push_back(*order.next);
  const auto found = std::make_shared<const KnownOrder>(std::move(order.points), !order.next);
  cache.Offer(snapshot, found);
  return FirstOf(found, count);
}

}  // namespace

absl::StatusOr<GreedyAnswer> Answer(Meter& meter, const Snapshot& snapshot, OrderCache& cache,
                                    const GreedyQuery& query) {
  if (snapshot.parts.empty()) return GreedyAnswer();
  OrderLimit limit = query.limit;
  limit.count = std::min(limit.count, snapshot.size());
  const auto should_sample = [&] {
    return query.approximate && IsSampleQuicker(snapshot, query.seeds.size(), limit);
  };
  if (!query.seeds.empty()) {
    ASSIGN_OR_RETURN(Order order, OrderAfter(meter, snapshot, query.seeds, limit, should_sample(),
                                             query.on_progress));
    return AllOf(std::move(order));
  }
  const PointRef start = query.start ? *query.start : snapshot.SmallestId();
  const bool is_usual = start == snapshot.SmallestId();
  const auto known = is_usual ? cache.Get(meter, snapshot, limit) : nullptr;
  if (const std::optional<size_t> count = known ? known->CountFor(limit) : std::nullopt)
    return FirstOf(known, *count);
  const bool is_stored = is_usual && StoredOrderLength(snapshot) >= limit.count;
  const bool samples = !is_stored && should_sample();
  if (is_usual && !samples)
    return AnswerAndCache(meter, snapshot, cache, known.get(), limit, query.on_progress);
  ASSIGN_OR_RETURN(Order order, Continue(meter, snapshot, {{start, 0, kInfinity}}, limit, samples,
                                         query.on_progress));
  return AllOf(std::move(order));
}

size_t AnswerBytes(const Snapshot& snapshot, const GreedyQuery& query) {
  constexpr size_t kBytesPerResult = 96;
  const size_t results = std::min(query.limit.count, snapshot.size());
  const bool stored = !query.start && query.seeds.empty() &&
                      StoredOrderLength(snapshot) >= std::min(results + 1, snapshot.size());
  const size_t sites = results + query.seeds.size();
  return sites * kBytesPerResult +
         (stored ? 0 : RouteFor(snapshot.metric).TraversalBytes(snapshot, sites));
}

}  // namespace farpoint
