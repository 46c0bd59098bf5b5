#include "server/api/order_call.h"

#include "absl/container/flat_hash_set.h"
#include "server/api/decode.h"

namespace farpoint {

absl::Status OrderCall::Run(const v1::OrderOptions& options, const OrderLimit& limit,
                            size_t outliers, const SendEarly& send_early) {
  query_ = {.limit = limit, .approximate = options.approximate()};
  RETURN_IF_ERROR(DecodeSeeds(options));
  if (options.has_start()) RETURN_IF_ERROR(DecodeStart(options.start()));
  if (limit.count == 0 && query_.seeds.empty() && !snapshot().parts.empty())
    return InvalidField("k", "absent", "without seeds it must be at least 1");
  if (options.progressive() && send_early) {
    query_.on_progress = [&](std::span<const Ranked> points, double radius) {
      RETURN_IF_ERROR(read_.CheckResults(points.size()));
      answer_.centers = {nullptr, points, radius, radius / 2};
      return send_early(std::exchange(sent_, points.size()), points.size());
    };
  }
  RETURN_IF_ERROR(Reserve(RobustAnswerBytes(snapshot(), query_, outliers)));
  ASSIGN_OR_RETURN(answer_,
                   AnswerWithOutliers(meter_, snapshot(), *read_.orders(), query_, outliers));
  return read_.CheckResults(answer().points.size());
}

absl::Status OrderCall::Reserve(size_t bytes) {
  ASSIGN_OR_RETURN(reservations_.emplace_back(), read_.Reserve(bytes));
  return absl::OkStatus();
}

absl::Status OrderCall::ReserveForAssignment() {
  return Reserve(snapshot().size() * (3 * sizeof(PointRef) + sizeof(Membership)) +
                 CentersBytes(snapshot(), query_.seeds.size() + answer().points.size()));
}

absl::StatusOr<std::vector<Membership>> OrderCall::Assign(std::span<const PointRef> points) {
  return AssignToCenters(meter_, snapshot(), points,
                         CentersOf(snapshot(), query_.seeds, answer().points));
}

size_t OrderCall::AddCenter(size_t rank, PointRef point, v1::Ids& ids) const {
  if (rank < seed_ids_.size()) return AddId(seed_ids_[rank], read_.id_type(), ids);
  if (rank >= query_.seeds.size()) point = answer().points[rank - query_.seeds.size()].point;
  return AddId(snapshot().IdOf(point), read_.id_type(), ids);
}

size_t OrderCall::AddStep(size_t row, v1::Order& order) const {
  const Ranked& step = answer().points[row];
  order.add_insertion_distances(step.insertion_distance);
  if (!query_.seeds.empty()) order.add_predecessor_ranks(step.predecessor);
  return 2 * sizeof(double) + read_.AddRow(step.point, order) +
         AddCenter(step.predecessor, step.point, *order.mutable_predecessors());
}

absl::Status OrderCall::DecodeSeeds(const v1::OrderOptions& options) {
  const Limits& limits = read_.limits();
  ASSIGN_OR_RETURN(seed_ids_,
                   DecodeIds("options.seed_ids", options.seed_ids(), read_.id_type(), limits));
  ASSIGN_OR_RETURN(seed_points_, DecodePoints("options.seed_points", options.seed_points(), 0,
                                              snapshot().metric, limits));
  RETURN_IF_ERROR(CheckLimit("the number of seeds", seed_ids_.size() + seed_points_.size(),
                             "max-queries", limits.max_queries));
  if (options.has_seed_filter()) RETURN_IF_ERROR(AddMatchingSeedIds(options.seed_filter()));
  absl::flat_hash_set<Id> seen;
  for (Row row = 0; row < seed_ids_.size(); ++row) {
    ASSIGN_OR_RETURN(Site seed, read_.Find("options.seed_ids", seed_ids_[row]));
    // A repeated seed keeps its rank, but a traversal takes each stored point only once.
    if (!seen.insert(seed_ids_[row]).second) seed.stored.reset();
    query_.seeds.push_back(seed);
  }
  for (Row row = 0; row < seed_points_.size(); ++row)
    query_.seeds.push_back({seed_points_[row], std::nullopt});
  return absl::OkStatus();
}

absl::Status OrderCall::AddMatchingSeedIds(const v1::Filter& filter) {
  constexpr size_t kBytesPerSeed = 128;
  if (filter.conditions().empty())
    return InvalidField("options.seed_filter", "empty", "it would make a seed of every point");
  ASSIGN_OR_RETURN(const Filter decoded, read_.FilterOf(filter));
  ASSIGN_OR_RETURN(const std::shared_ptr<const View> view, read_.ViewOf(decoded));
  matched_seeds_ = view->snapshot.size();
  RETURN_IF_ERROR(Reserve(view->snapshot.size() * kBytesPerSeed));
  for (const PointRef point : view->snapshot.PointsById())
    seed_ids_.Append(view->snapshot.IdOf(point));
  return absl::OkStatus();
}

absl::Status OrderCall::DecodeStart(const v1::Id& id) {
  constexpr std::string_view kField = "options.start";
  ASSIGN_OR_RETURN(const Column start, DecodeId(kField, id, read_.id_type(), read_.limits()));
  ASSIGN_OR_RETURN(const Site site, read_.Find(kField, start[0]));
  query_.start = site.stored;
  if (query_.start && query_.seeds.empty()) return absl::OkStatus();
  return InvalidField(kField, DescribeId(start[0], read_.id_type()),
                      query_.start ? "with seeds, the order starts at the point farthest from them"
                                   : "that point does not match the filter");
}

}  // namespace farpoint
