// The handlers that search around each of many queries, or around each point of another tree.
#include <fmt/format.h>

#include <algorithm>
#include <functional>

#include "server/api/decode.h"
#include "server/api/neighbor_stream.h"
#include "server/api/queries.h"
#include "server/query/farthest.h"
#include "server/query/filtered_search.h"
#include "server/query/hausdorff.h"
#include "server/query/search.h"

namespace farpoint {
namespace {

absl::Status SendCounts(ReadContext& read, Queries& queries, double radius,
                        Sink<v1::WithinResponse> sink) {
  constexpr size_t kQueriesPerJob = 64;
  RETURN_IF_ERROR(read.Narrow());
  read.ExpectSearches(queries.size());
  RETURN_IF_ERROR(queries.Locate(read));
  std::vector<uint64_t> counts(queries.size());
  std::vector<Meter> meters(JobWindow(), read.NewMeter());
  RETURN_IF_ERROR(RunInOrder(
      CeilDiv(counts.size(), kQueriesPerJob),
      [&](size_t job) {
        Meter& meter = meters[job % meters.size()];
        const size_t end = std::min(counts.size(), (job + 1) * kQueriesPerJob);
        std::vector<Point> group;
        for (Row first = job * kQueriesPerJob; first < end && !meter.ShouldStop();
             first += group.size()) {
          group.resize(std::min(end - first, queries.GroupSize(meter.metric())));
          for (Row i = 0; i < group.size(); ++i) group[i] = queries[first + i];
          CountGroup(meter, read.snapshot(), group, queries.RadiusOf(first, radius),
                     {&counts[first], group.size()});
        }
      },
      [&](size_t job) { return meters[job % meters.size()].status(); }));
  auto blank = read.NewChunk<v1::WithinResponse>();
  for (const Meter& meter : meters)
    blank.set_distance_evaluations(blank.distance_evaluations() + meter.evaluations());
  return SendRows(counts.size(), blank, sink, [&](size_t row, v1::WithinResponse& chunk) {
    chunk.add_counts(counts[row] - (queries.SelfOf(row) ? 1 : 0));
    return sizeof(uint64_t);
  });
}

// Streams the answers that `search` finds, which is called like FilteredSearch::Run().
template <typename Response>
absl::Status SendFound(const ReadContext& read, Queries& queries, const SearchOptions& options,
                       auto search, Sink<Response> sink) {
  RETURN_IF_ERROR(queries.Locate(read));
  const auto find = [&](Meter& meter, Row first, std::span<const Point> group, size_t k,
                        std::span<std::vector<Neighbor>> found) {
    const double radius = queries.RadiusOf(first, options.max_distance);
    search(meter, group, SearchOptions{k, radius, options.epsilon}, found);
  };
  return NeighborStream<Response>(read, queries, options.k, options.max_distance < kInfinity, find,
                                  sink)
      .Run();
}

// The filter must be applied.
template <typename Response>
absl::Status SendNearest(ReadContext& read, Queries& queries, const SearchOptions& options,
                         Sink<Response> sink) {
  read.ExpectSearches(queries.size());
  const auto search = [&](Meter& meter, const auto&... rest) {
    SearchGroup(meter, read.snapshot(), rest...);
  };
  return SendFound(read, queries, options, search, sink);
}

// Answers without applying the filter first, if that turns out to be quicker. Returns whether it
// did, and otherwise has sent nothing.
template <typename Response>
absl::StatusOr<bool> TrySendFiltered(ReadContext& read, Queries& queries,
                                     const SearchOptions& options, Sink<Response> sink) {
  if (read.filter.empty() || !FilteredSearch::Suits(read.snapshot(), read.filter, queries.size()))
    return false;
  read.ExpectSearches(queries.size());
  FilteredSearch search(read.snapshot(), read.filter);
  // It may give up at any query, so the chunks wait for the last.
  std::vector<Response> held;
  std::vector<Reservation> reservations;
  bool has_sent = false;
  const auto hold = [&](const Response& chunk, bool last) -> absl::Status {
    if (!last) {
      ASSIGN_OR_RETURN(reservations.emplace_back(), read.Reserve(2 * chunk.ByteSizeLong()));
      held.push_back(chunk);
      return absl::OkStatus();
    }
    has_sent = true;
    for (const Response& earlier : held) RETURN_IF_ERROR(sink(earlier, false));
    return sink(chunk, true);
  };
  const absl::Status status = SendFound<Response>(
      read, queries, options, std::bind_front(&FilteredSearch::Run, &search), hold);
  // The other way holds no chunks back, and so may fit where this one does not.
  if (has_sent || (!search.gave_up() && ReasonOf(status) != kAtCapacity.name))
    RETURN_IF_ERROR(status);
  return has_sent;
}

void SetId(Id id, IdType type, v1::Id& message) {
  type == IdType::kUint ? message.set_uint_id(UintOf(id))
                        : message.set_string_id(id.data(), id.size());
}

}  // namespace

absl::Status Api::Nearest(const Call& call, const v1::NearestRequest& request,
                          Sink<v1::NearestResponse> sink) const {
  ASSIGN_OR_RETURN(ReadContext read, PinForQuery(*this, call, request));
  RETURN_IF_ERROR(CheckEpsilon(request.epsilon()));
  RETURN_IF_ERROR(CheckNotNegative("max_distance", request.max_distance()));
  ASSIGN_OR_RETURN(Queries queries, Queries::Decode(read, request));
  const SearchOptions options{request.k(),
                              request.has_max_distance() ? request.max_distance() : kInfinity,
                              request.epsilon()};
  const auto check_limits = [&]() -> absl::Status {
    ASSIGN_OR_RETURN(const size_t count, read.CheckK(request.k()));
    return read.CheckResults(request.has_max_distance() ? 0 : count * queries.size());
  };
  // What is within the limits on all points is within them on fewer.
  if (!read.filter.empty() && check_limits().ok()) {
    ASSIGN_OR_RETURN(const bool has_sent, TrySendFiltered(read, queries, options, sink));
    if (has_sent) return absl::OkStatus();
  }
  RETURN_IF_ERROR(read.Narrow());
  RETURN_IF_ERROR(check_limits());
  return SendNearest(read, queries, options, sink);
}

absl::Status Api::Within(const Call& call, const v1::WithinRequest& request,
                         Sink<v1::WithinResponse> sink) const {
  ASSIGN_OR_RETURN(ReadContext read, PinForQuery(*this, call, request));
  RETURN_IF_ERROR(CheckEpsilon(request.epsilon()));
  ASSIGN_OR_RETURN(Queries queries, Queries::Decode(read, request));
  if (request.count_only()) return SendCounts(read, queries, request.radius(), sink);
  const SearchOptions options{limits().max_results + 1, request.radius(), request.epsilon()};
  ASSIGN_OR_RETURN(const bool has_sent, TrySendFiltered(read, queries, options, sink));
  if (has_sent) return absl::OkStatus();
  RETURN_IF_ERROR(read.Narrow());
  return SendNearest(read, queries, options, sink);
}

absl::Status Api::Farthest(const Call& call, const v1::FarthestRequest& request,
                           Sink<v1::FarthestResponse> sink) const {
  ASSIGN_OR_RETURN(ReadContext read, BeginQuery(*this, call, request));
  ASSIGN_OR_RETURN(const size_t count, read.CheckK(request.k()));
  ASSIGN_OR_RETURN(Queries queries, Queries::Decode(read, request));
  RETURN_IF_ERROR(queries.Locate(read));
  RETURN_IF_ERROR(read.CheckResults(count * queries.size()));
  const auto find = [&](Meter& meter, Row /*first*/, std::span<const Point> group, size_t k,
                        std::span<std::vector<Neighbor>> found) {
    for (size_t i = 0; i < group.size(); ++i)
      found[i] = FindFarthest(meter, read.snapshot(), group[i], k);
  };
  return NeighborStream<v1::FarthestResponse>(read, queries, request.k(), /*may_find_few=*/false,
                                              find, sink)
      .Run();
}

absl::StatusOr<v1::HausdorffResponse> Api::Hausdorff(const Call& call,
                                                     const v1::HausdorffRequest& request) const {
  RETURN_IF_ERROR(CheckEpsilon(request.epsilon()));
  ASSIGN_OR_RETURN(const ReadContext one, BeginQuery(*this, call, request));
  RETURN_IF_ERROR(CheckTreeName("other_tree", request.other_tree()));
  ASSIGN_OR_RETURN(ReadContext other,
                   PinVersion(*this, call, request.other_tree(), request.other_filter(),
                              request.other_min_version()));
  RETURN_IF_ERROR(other.Narrow());
  if (one.tree->config().space != other.tree->config().space) {
    return Error(kTreesDiffer,
                 fmt::format("the trees {} ({}) and {} ({}) are not in one space",
                             Quote(request.tree()), Describe(one.tree->config().space),
                             Quote(request.other_tree()), Describe(other.tree->config().space)),
                 {{"field", "other_tree"}});
  }
  auto response = one.NewChunk<v1::HausdorffResponse>();
  response.set_other_version(other.version->number());
  if (one.snapshot().parts.empty() || other.snapshot().parts.empty()) {
    response.set_reversed(!request.directed() && !other.snapshot().parts.empty());
    if (response.reversed() || !one.snapshot().parts.empty()) response.set_distance(kInfinity);
    return response;
  }
  Meter meter = one.NewMeter();
  for (const bool reversed : {false, true}) {
    if (reversed && request.directed()) break;
    const ReadContext& from = reversed ? other : one;
    const ReadContext& to = reversed ? one : other;
    ASSIGN_OR_RETURN(const auto scratch,
                     one.Reserve(HausdorffBytes(from.snapshot(), to.snapshot())));
    ASSIGN_OR_RETURN(const std::optional<Witness> witness,
                     DirectedHausdorff(meter, from.snapshot(), to.snapshot(), request.epsilon(),
                                       reversed ? response.distance() : -1));
    if (!witness) continue;
    response.set_reversed(reversed);
    response.set_distance(witness->nearest.distance);
    SetId(one.snapshot().IdOf(reversed ? witness->nearest.point : witness->remote), one.id_type(),
          *response.mutable_id());
    SetId(other.snapshot().IdOf(reversed ? witness->remote : witness->nearest.point),
          other.id_type(), *response.mutable_other_id());
  }
  response.set_distance_evaluations(meter.evaluations());
  return response;
}

}  // namespace farpoint
