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

// Continues the order that begins with `first`, to `limit` in all.
absl::StatusOr<Order> Continue(Meter& meter, const Snapshot& snapshot,
                               std::span<const Ranked> first, OrderLimit limit, bool approximate) {
  std::vector<Site> sites;
  sites.reserve(first.size());
  for (const Ranked& ranked : first)
    sites.push_back({snapshot.PointOf(ranked.point), ranked.point});
  limit.count -= first.size();
  ASSIGN_OR_RETURN(Order order,
                   (approximate ? ApproximateOrder : ExactOrder)(meter, snapshot, sites, limit));
  order.points.insert(order.points.begin(), first.begin(), first.end());
  return order;
}

// The exact order from the smallest id. It goes on from as much of a cached one as is still right.
absl::StatusOr<GreedyAnswer> AnswerWithCache(Meter& meter, const Snapshot& snapshot,
                                             OrderCache& cache, const OrderLimit& limit) {
  const std::shared_ptr<const KnownOrder> known = cache.Get(meter, snapshot, limit);
  if (const std::optional<size_t> count = known ? known->CountFor(limit) : std::nullopt)
    return FirstOf(known, *count);

  std::vector<Ranked> first;
  if (known && StoredOrderLength(snapshot) < std::min(limit.count + 1, snapshot.size())) {
    // Copies of earlier sites end an order, and a traversal finds them all at once.
    const size_t distinct = known->CountFor({.radius = 0}).value_or(known->points.size());
    std::copy_n(known->points.begin(),
                std::min(distinct, RouteFor(snapshot.metric).max_resumed_sites()),
                std::back_inserter(first));
  } else {
    first = {{snapshot.SmallestId(), 0, kInfinity}};
  }
  ASSIGN_OR_RETURN(Order order, Continue(meter, snapshot, first, limit, /*approximate=*/false));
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
  if (!query.seeds.empty()) {
    ASSIGN_OR_RETURN(Order order, (query.approximate ? ApproximateOrder : ExactOrder)(
                                      meter, snapshot, query.seeds, limit));
    return AllOf(std::move(order));
  }
  if (!query.start && !query.approximate) return AnswerWithCache(meter, snapshot, cache, limit);
  const Ranked start{query.start ? *query.start : snapshot.SmallestId(), 0, kInfinity};
  ASSIGN_OR_RETURN(Order order, Continue(meter, snapshot, {&start, 1}, limit, query.approximate));
  return AllOf(std::move(order));
}

size_t AnswerBytes(const Snapshot& snapshot, const GreedyQuery& query) {
  constexpr size_t kBytesPerResult = 96;
  const size_t results = std::min(query.limit.count, snapshot.size());
  const bool stored = !query.start && query.seeds.empty() && StoredOrderLength(snapshot) >= results;
  const size_t bytes_per_point = stored ? 0 : RouteFor(snapshot.metric).traversal_bytes_per_row();
  size_t rows = 0;
  for (const Part& part : snapshot.parts) rows += part.segment->size();
  return (results + query.seeds.size()) * kBytesPerResult + rows * bytes_per_point;
}

}  // namespace farpoint
