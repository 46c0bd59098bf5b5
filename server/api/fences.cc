#include "server/api/fences.h"

#include <algorithm>

#include "server/query/search.h"
#include "server/segment/row_filter.h"

namespace farpoint {

namespace {

// About what it takes to hold that a point is in a fence, and to report it.
constexpr size_t kBytesPerHit = 160;

// Searches around `count` points from `first` on, and calls `take(number, found)` for each.
absl::Status SearchAround(const ReadContext& read, const Snapshot& snapshot, size_t first,
                          size_t count, double radius, auto point_at, auto take) {
  Meter meter = read.NewMeter();
  SearchEach(
      meter, snapshot, first, count, {.max_distance = radius}, point_at,
      [&](size_t number, const std::vector<Neighbor>& found) { meter.Stop(take(number, found)); });
  return meter.status();
}

}  // namespace

absl::Status Fences::Advance(ReadContext& read, Sink<v1::WatchResponse> sink) {
  const bool is_first = !version_;
  if (is_first) {
    if (request_.count_only())
      return InvalidField("count_only", "true", "a watch names the points that enter and leave");
    ASSIGN_OR_RETURN(queries_, Queries::Decode(read, request_));
    widest_ = queries_.radii.empty() ? request_.radius() : std::ranges::max(queries_.radii);
    for (Row row = 0; row < queries_.ids.size(); ++row) query_ids_.insert(queries_.ids[row]);
  }
  Change change;
  const std::optional<std::vector<std::string>> changed = ChangedIds(read);
  RETURN_IF_ERROR(changed ? Recheck(read, *changed, change) : SearchAnew(read, change));
  version_ = read.version->number();
  hidden_until_ = read.hidden_until;
  if (!is_first && change.entered.empty() && change.left.empty()) return absl::OkStatus();
  memory_ = {};
  ASSIGN_OR_RETURN(memory_, read.Reserve((hit_count_ + queries_.size()) * kBytesPerHit +
                                         2 * queries_.given.MemoryBytes()));
  return Send(read, std::move(change), sink);
}

// Empty if they are not known, or a fence has moved with its point.
std::optional<std::vector<std::string>> Fences::ChangedIds(const ReadContext& read) const {
  if (!version_ || read.hidden_until != hidden_until_) return std::nullopt;
  auto ids = read.tree->changes().Between(*version_, read.version->number(), SIZE_MAX);
  if (!ids || std::ranges::any_of(*ids, [&](Id id) { return query_ids_.contains(id); }))
    return std::nullopt;
  return ids;
}

absl::Status Fences::SearchAnew(ReadContext& read, Change& change) {
  RETURN_IF_ERROR(read.Narrow());
  RETURN_IF_ERROR(queries_.Locate(read));
  if (!queries_.ids.empty()) index_.reset();
  absl::flat_hash_map<Id, absl::InlinedVector<Hit, 1>> now;
  std::vector<Reservation> scratch;
  size_t count = 0;
  const auto take = [&](Row fence, std::span<const Neighbor> found) -> absl::Status {
    RETURN_IF_ERROR(read.CheckResults(count += found.size()));
    ASSIGN_OR_RETURN(scratch.emplace_back(), read.Reserve(found.size() * kBytesPerHit));
    for (const Neighbor& each : found) {
      if (each.point != queries_.SelfOf(fence))
        now[read.snapshot().IdOf(each.point)].push_back({fence, each});
    }
    return absl::OkStatus();
  };
  const size_t together = queries_.radii.empty() ? queries_.size() : 1;
  for (Row first = 0; first < queries_.size(); first += together) {
    RETURN_IF_ERROR(SearchAround(
        read, read.snapshot(), first, together, queries_.RadiusOf(first, widest_),
        [&](Row fence) { return queries_[fence]; }, take));
  }
  std::vector<std::string> gone;
  for (const auto& [id, fences] : members_) {
    if (!now.contains(id)) gone.push_back(id);
  }
  for (const std::string& id : gone) Move(id, {}, change);
  for (const auto& [id, hits] : now) Move(std::string(id), {hits.data(), hits.size()}, change);
  return absl::OkStatus();
}

absl::Status Fences::IndexFences(const ReadContext& read) {
  RETURN_IF_ERROR(queries_.Locate(read));
  PointTable table{read.tree->metric().NewColumn(), FreshIds(0, queries_.size())};
  for (Row fence = 0; fence < queries_.size(); ++fence) table.points.Append(queries_[fence]);
  Snapshot& index = index_.emplace(read.tree->metric());
  if (table.size() == 0) return absl::OkStatus();
  Meter meter = read.NewMeter();
  ASSIGN_OR_RETURN(index.parts.emplace_back().segment, BuildForSearch(meter, table));
  return absl::OkStatus();
}

absl::Status Fences::Recheck(const ReadContext& read, std::span<const std::string> ids,
                             Change& change) {
  if (!index_) RETURN_IF_ERROR(IndexFences(read));
  const Snapshot& index = *index_;  // NOLINT(bugprone-unchecked-optional-access): set above.
  const Snapshot& all = read.snapshot();
  std::vector<PointRef> points;
  for (const std::string& id : ids) {
    const std::optional<PointRef> point = all.Find(id);
    if (point && Matches(all.metric, read.filter, all.At(*point))) {
      points.push_back(*point);
    } else {
      Move(id, {}, change);
    }
  }
  std::vector<Hit> hits;
  return SearchAround(
      read, index, 0, points.size(), widest_,
      [&](size_t number) { return all.PointOf(points[number]); },
      [&](size_t number, std::span<const Neighbor> fences) {
        hits.clear();
        for (const auto& [distance, center] : fences) {
          const auto fence = static_cast<Row>(UintOf(index.IdOf(center)));
          if (distance <= queries_.RadiusOf(fence, widest_))
            hits.push_back({fence, {distance, points[number]}});
        }
        std::ranges::sort(hits, {}, &Hit::fence);
        Move(std::string(all.IdOf(points[number])), hits, change);
        return read.CheckResults(hit_count_);
      });
}

void Fences::Move(const std::string& id, std::span<const Hit> hits, Change& change) {
  FenceList before;
  if (auto member = members_.extract(id)) before = std::move(member.mapped());
  FenceList after;
  for (const Hit& hit : hits) {
    after.push_back(hit.fence);
    if (!std::ranges::binary_search(before, hit.fence)) change.entered.push_back(hit);
  }
  for (const Row fence : before) {
    if (!std::ranges::binary_search(after, fence)) change.left.emplace_back(fence, id);
  }
  hit_count_ = hit_count_ + after.size() - before.size();
  if (!after.empty()) members_.emplace(id, std::move(after));
}

absl::Status Fences::Send(const ReadContext& read, Change change, Sink<v1::WatchResponse> sink) {
  std::ranges::sort(change.left);
  std::ranges::sort(change.entered, {}, [&](const Hit& hit) {
    return std::pair(hit.fence, read.snapshot().IdOf(hit.neighbor.point));
  });
  const auto add = [&](size_t row, v1::WatchResponse& chunk) {
    if (row < change.left.size()) {
      const auto& [fence, id] = change.left[row];
      chunk.mutable_left()->add_queries(fence);
      return sizeof fence + AddId(id, read.id_type(), *chunk.mutable_left()->mutable_ids());
    }
    const auto& [fence, neighbor] = change.entered[row - change.left.size()];
    v1::Neighbors& entered = *chunk.mutable_entered();
    entered.add_queries(fence);
    entered.add_distances(neighbor.distance);
    return sizeof fence + sizeof neighbor.distance + read.AddRow(neighbor.point, entered);
  };
  return SendRows(change.left.size() + change.entered.size(), read.NewChunk<v1::WatchResponse>(),
                  sink, add);
}

}  // namespace farpoint
