#include "server/query/greedy_query.h"

#include <algorithm>
#include <array>

#include "base/errors.h"
#include "server/planner/planner.h"

namespace farpoint {
namespace {

// The longest order that is cached. Longer ones are computed anew each time, so that caches stay
// small beside the points.
constexpr size_t kMaxCachedPoints = 1 << 20;

GreedyAnswer AllOf(const std::shared_ptr<const Order>& order) {
  return {order, order->points, order->covering_radius, order->next_distance / 2};
}

// The part of an exact order that `limit` asks for, unless the order is too short.
std::optional<GreedyAnswer> Cut(const std::shared_ptr<const Order>& order,
                                const OrderLimit& limit) {
  const auto points = std::span(order->points).first(std::min(limit.count, order->points.size()));
  const size_t count =
      std::ranges::partition_point(
          points.subspan(1),
          [&](const Ranked& point) { return point.insertion_distance > limit.radius; }) -
      points.begin();
  if (count < order->points.size()) {
    const double radius = order->points[count].insertion_distance;
    return GreedyAnswer{order, points.first(count), radius, radius / 2};
  }
  if (count == limit.count || order->covering_radius <= limit.radius) return AllOf(order);
  return std::nullopt;
}

}  // namespace

std::shared_ptr<const Order> OrderCache::Get() const {
  const std::lock_guard lock(mutex_);
  return longest_;
}

void OrderCache::Offer(std::shared_ptr<const Order> order) {
  if (order->points.size() > kMaxCachedPoints) return;
  const std::lock_guard lock(mutex_);
  if (!longest_ || order->points.size() > longest_->points.size()) longest_ = std::move(order);
}

absl::StatusOr<GreedyAnswer> Answer(Meter& meter, const Snapshot& snapshot, OrderCache& cache,
                                    const GreedyQuery& query) {
  if (snapshot.parts.empty()) return GreedyAnswer();
  OrderLimit limit = query.limit;
  limit.count = std::min(limit.count, snapshot.size());
  const auto order_from = query.approximate ? ApproximateOrder : ExactOrder;
  if (!query.seeds.empty()) {
    ASSIGN_OR_RETURN(Order order, order_from(meter, snapshot, query.seeds, limit));
    return AllOf(std::make_shared<const Order>(std::move(order)));
  }
  const bool cacheable = !query.start && !query.approximate;
  if (const std::shared_ptr<const Order> cached = cacheable ? cache.Get() : nullptr) {
    if (std::optional<GreedyAnswer> answer = Cut(cached, limit)) return *std::move(answer);
  }

  const PointRef start = query.start ? *query.start : snapshot.SmallestId();
  const std::array sites{Site{snapshot.PointOf(start), start}};
  --limit.count;
  ASSIGN_OR_RETURN(Order order, order_from(meter, snapshot, sites, limit));
  order.points.insert(order.points.begin(), {start, 0, kInfinity});
  auto shared = std::make_shared<const Order>(std::move(order));
  if (cacheable) cache.Offer(shared);
  return AllOf(shared);
}

size_t AnswerBytes(const Snapshot& snapshot, const GreedyQuery& query) {
  constexpr size_t kBytesPerResult = 96;
  const size_t results = std::min(query.limit.count, snapshot.size());
  const bool stored = snapshot.parts.size() == 1 && !snapshot.parts[0].excluded && !query.start &&
                      query.seeds.empty() &&
                      snapshot.parts[0].segment->tree().guarantee.exact_prefix >= results;
  const size_t bytes_per_point = stored ? 0 : RouteFor(snapshot.metric).traversal_bytes_per_row();
  size_t rows = 0;
  for (const Part& part : snapshot.parts) rows += part.segment->size();
  return (results + query.seeds.size()) * kBytesPerResult + rows * bytes_per_point;
}

}  // namespace farpoint
