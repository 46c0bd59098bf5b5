#include "server/query/order_cache.h"

#include <algorithm>

#include "absl/container/flat_hash_set.h"
#include "server/planner/planner.h"

namespace farpoint {

namespace {

// The longest order that is cached. Longer ones are computed anew each time, so that caches stay
// small beside the points.
constexpr size_t kMaxCachedPoints = 1 << 20;
// Carrying an order over may always take this many distances, however small the tree.
constexpr uint64_t kMinCarryBudget = 1 << 14;

uint64_t SerialOf(const Part& part) { return part.segment->serial(); }

// Finds the sites of an old order in `snapshot`, up to the first that was changed or deleted.
// `segments` has the serials of the old order's parts.
std::vector<Ranked> Relocate(const Snapshot& snapshot, std::span<const Ranked> old,
                             const Column& ids, std::span<const uint64_t> segments,
                             const absl::flat_hash_set<Id>& changed) {
  std::vector<uint32_t> new_parts;
  for (const uint64_t serial : segments)
    new_parts.push_back(std::ranges::find(snapshot.parts, serial, SerialOf) -
                        snapshot.parts.begin());
  std::vector<Ranked> sites(old.begin(), old.end());
  for (Row rank = 0; rank < sites.size(); ++rank) {
    PointRef& point = sites[rank].point;
    point.part = new_parts[point.part];
    if (point.part < snapshot.parts.size() && snapshot.parts[point.part].Has(point.row)) continue;
    const std::optional<PointRef> merged =
        changed.contains(ids[rank]) ? std::nullopt : snapshot.Find(ids[rank]);
    if (!merged) {
      sites.resize(rank);
      break;
    }
    point = *merged;
  }
  return sites;
}

// The first step of an order at which `rival` would be chosen instead, or its length if there is
// none.
size_t FirstStepTakenBy(Meter& meter, const Snapshot& snapshot, std::span<const Ranked> sites,
                        PointRef rival) {
  double distance = kInfinity;  // From the rival to the sites before this step.
  for (size_t step = 0; step < sites.size(); ++step) {
    // Insertion distances only fall, so below the last the rival takes no step.
    if (distance < sites.back().insertion_distance) break;
    const Ranked& site = sites[step];
    if (distance > site.insertion_distance ||
        (distance == site.insertion_distance && snapshot.IdOf(rival) < snapshot.IdOf(site.point))) {
      return step;
    }
    distance =
        std::min(distance, meter.Distance(snapshot.PointOf(rival), snapshot.PointOf(site.point)));
  }
  return sites.size();
}

// The ids of `points`, and perhaps more after them.
std::shared_ptr<const Column> IdsOfOrder(const Snapshot& snapshot, std::span<const Ranked> points) {
  const Segment& first = *snapshot.parts[0].segment;
  const OrderHead& head = first.order_head();
  const auto is_step = [](const Ranked& ranked, const Insertion& step) {
    return ranked.point == PointRef{0, step.row};
  };
  if (head.ids && std::ranges::mismatch(points, head.steps, is_step).in1 == points.end())
    return head.ids;
  auto ids = std::make_shared<Column>(first.ids().width());
  ids->Reserve(points.size());
  // Copy each run of one part at once, so that its cache misses overlap.
  std::vector<Row> rows;
  for (size_t rank = 0; rank < points.size(); ++rank) {
    const PointRef point = points[rank].point;
    rows.push_back(point.row);
    if (rank + 1 < points.size() && points[rank + 1].point.part == point.part) continue;
    ids->AppendRows(snapshot.parts[point.part].segment->ids(), rows);
    rows.clear();
  }
  return ids;
}

}  // namespace

std::optional<size_t> KnownOrder::CountFor(const OrderLimit& limit) const {
  if (points.empty()) return std::nullopt;
  const auto wanted = std::span(points).first(std::min(limit.count, points.size()));
  const size_t count =
      std::ranges::partition_point(
          wanted.subspan(1),
          [&](const Ranked& point) { return point.insertion_distance > limit.radius; }) -
      wanted.begin();
  return count < points.size() || complete ? std::optional(count) : std::nullopt;
}

std::shared_ptr<const KnownOrder> OrderCache::Get(Meter& meter, const Snapshot& snapshot,
                                                  const OrderLimit& limit) {
  const std::shared_ptr<const Entry> entry = Choose(limit);
  if (!entry) return nullptr;
  if (entry->version == snapshot.version &&
      std::ranges::equal(entry->segments, snapshot.parts, {}, {}, SerialOf)) {
    return entry->order;
  }
  if (changes_ == nullptr) return nullptr;

  const std::span<const Ranked> all = entry->order->points;
  const auto old =
      all.first(std::min(entry->order->CountFor(limit).value_or(all.size()) + 1, all.size()));
  const uint64_t budget =
      std::max(kMinCarryBudget, RouteFor(snapshot.metric).TraversalCost(snapshot, old.size()));
  const auto ids = changes_->Between(entry->version, snapshot.version, budget / old.size());
  if (!ids) return nullptr;
  const absl::flat_hash_set<Id> changed(ids->begin(), ids->end());

  auto order =
      std::make_shared<KnownOrder>(Relocate(snapshot, old, *entry->ids, entry->segments, changed));
  for (const Id id : changed) {
    if (meter.ShouldStop()) return nullptr;
    if (const std::optional<PointRef> point = snapshot.Find(id))
      order->points.resize(FirstStepTakenBy(meter, snapshot, order->points, *point));
  }
  if (order->points.empty()) return nullptr;
  order->complete = order->points.size() == snapshot.size();
  Keep(snapshot, order, entry->ids);
  return order;
}

void OrderCache::Offer(const Snapshot& snapshot, std::shared_ptr<const KnownOrder> order) {
  if (order->points.size() > kMaxCachedPoints) return;
  std::shared_ptr<const Column> ids = IdsOfOrder(snapshot, order->points);
  Keep(snapshot, std::move(order), std::move(ids));
}

std::shared_ptr<const OrderCache::Entry> OrderCache::Choose(const OrderLimit& limit) {
  const std::lock_guard lock(mutex_);
  std::shared_ptr<const Entry> latest = latest_.Get();
  std::shared_ptr<const Entry> longest = longest_.Get();
  if (!longest || (changes_ != nullptr && !changes_->Reaches(longest->version))) {
    longest_ = latest_;
    return latest;
  }
  return latest && latest->order->CountFor(limit) ? latest : longest;
}

void OrderCache::Keep(const Snapshot& snapshot, std::shared_ptr<const KnownOrder> order,
                      std::shared_ptr<const Column> ids) {
  std::optional<Reservation> room =
      pool_.TryReserve(order->points.capacity() * sizeof(Ranked) + ids->MemoryBytes());
  if (!room) return;
  auto entry =
      std::make_shared<Entry>(snapshot.version, std::vector<uint64_t>(snapshot.parts.size()),
                              std::move(order), std::move(ids), *std::move(room));
  std::ranges::transform(snapshot.parts, entry->segments.begin(), SerialOf);
  const Cached<const Entry> cached = pool_.Keep<const Entry>(entry);
  const auto rank = [](const Entry& each) {
    return std::pair(each.order->points.size(), each.version);
  };
  const std::lock_guard lock(mutex_);
  if (const auto latest = latest_.Get(); !latest || entry->version >= latest->version)
    latest_ = cached;
  if (const auto longest = longest_.Get(); !longest || rank(*entry) >= rank(*longest))
    longest_ = cached;
}

}  // namespace farpoint
