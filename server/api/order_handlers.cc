// The handlers that read the greedy order.
#include "absl/container/flat_hash_set.h"
#include "server/api/context.h"
#include "server/api/decode.h"
#include "server/query/clusters.h"
#include "server/query/outliers.h"

namespace farpoint {
namespace {

// One call that reads the greedy order: its decoded query, its answer, and the working memory that
// both hold.
class OrderCall {
 public:
  explicit OrderCall(const ReadContext& read) : read_(read), meter_(read.NewMeter()) {}

  absl::Status Run(const v1::OrderOptions& options, const OrderLimit& limit, size_t outliers = 0) {
    query_ = {.limit = limit, .approximate = options.approximate()};
    RETURN_IF_ERROR(DecodeSeeds(options));
    if (options.has_start()) RETURN_IF_ERROR(DecodeStart(options.start()));
    if (limit.count == 0 && query_.seeds.empty() && !snapshot().parts.empty()) {
      return InvalidField("k", "absent", "without seeds it must be at least 1");
    }
    ASSIGN_OR_RETURN(reservations_.emplace_back(),
                     read_.Reserve(RobustAnswerBytes(snapshot(), query_, outliers)));
    ASSIGN_OR_RETURN(answer_,
                     AnswerWithOutliers(meter_, snapshot(), *read_.orders(), query_, outliers));
    return read_.CheckResults(answer().points.size());
  }

  const GreedyAnswer& answer() const { return answer_.centers; }
  std::span<const PointRef> outliers() const { return answer_.outliers; }
  size_t center_count() const { return query_.seeds.size() + answer().points.size(); }

  // Sets memory aside for Assign() on all points.
  absl::Status ReserveForAssignment() {
    ASSIGN_OR_RETURN(
        reservations_.emplace_back(),
        read_.Reserve(snapshot().size() * (3 * sizeof(PointRef) + sizeof(Membership))));
    return absl::OkStatus();
  }
  absl::StatusOr<std::vector<Membership>> Assign(std::span<const PointRef> points) {
    return AssignToCenters(meter_, snapshot(), points,
                           CentersOf(snapshot(), query_.seeds, answer().points));
  }

  template <typename Response>
  Response NewChunk() const {
    auto chunk = read_.NewChunk<Response>();
    if constexpr (requires { chunk.radius(); }) chunk.set_radius(answer().covering_radius);
    chunk.set_approximate(query_.approximate);
    chunk.set_distance_evaluations(meter_.evaluations());
    return chunk;
  }

  // Appends the id of the seed or center of this rank or, if that has none, the id of `point`.
  size_t AddCenter(size_t rank, PointRef point, v1::Ids& ids) const {
    if (rank < seed_ids_.size()) return AddId(seed_ids_[rank], read_.id_type(), ids);
    if (rank >= query_.seeds.size()) point = answer().points[rank - query_.seeds.size()].point;
    return AddId(snapshot().IdOf(point), read_.id_type(), ids);
  }

  size_t AddStep(size_t row, v1::Order& order) const {
    const Ranked& step = answer().points[row];
    order.add_insertion_distances(step.insertion_distance);
    if (!query_.seeds.empty()) order.add_predecessor_ranks(step.predecessor);
    return 2 * sizeof(double) + read_.AddRow(step.point, order) +
           AddCenter(step.predecessor, step.point, *order.mutable_predecessors());
  }

 private:
  const Snapshot& snapshot() const { return read_.snapshot(); }

  absl::Status DecodeSeeds(const v1::OrderOptions& options) {
    const Limits& limits = read_.limits();
    ASSIGN_OR_RETURN(seed_ids_,
                     DecodeIds("options.seed_ids", options.seed_ids(), read_.id_type(), limits));
    ASSIGN_OR_RETURN(seed_points_, DecodePoints("options.seed_points", options.seed_points(), 0,
                                                snapshot().metric, limits));
    RETURN_IF_ERROR(CheckLimit("the number of seeds", seed_ids_.size() + seed_points_.size(),
                               "max-queries", limits.max_queries));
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

  absl::Status DecodeStart(const v1::Id& id) {
    constexpr std::string_view kField = "options.start";
    ASSIGN_OR_RETURN(const Column start, DecodeId(kField, id, read_.id_type(), read_.limits()));
    ASSIGN_OR_RETURN(const Site site, read_.Find(kField, start[0]));
    query_.start = site.stored;
    if (query_.start && query_.seeds.empty()) return absl::OkStatus();
    return InvalidField(kField, DescribeId(start[0], read_.id_type()),
                        query_.start
                            ? "with seeds, the order starts at the point farthest from them"
                            : "that point does not match the filter");
  }

  const ReadContext& read_;
  Meter meter_;
  Column seed_ids_;
  Column seed_points_;
  GreedyQuery query_;
  RobustAnswer answer_;
  std::vector<MemoryBudget::Reservation> reservations_;
};

template <typename Response>
absl::Status SendOrder(const ReadContext& read, const v1::OrderOptions& options,
                       const OrderLimit& limit, Sink<Response> sink) {
  OrderCall order_call(read);
  RETURN_IF_ERROR(order_call.Run(options, limit));
  return SendRows(
      order_call.answer().points.size(), order_call.NewChunk<Response>(), sink,
      [&](size_t row, Response& chunk) { return order_call.AddStep(row, *chunk.mutable_order()); });
}

absl::StatusOr<std::vector<uint64_t>> ClusterSizes(const Snapshot& snapshot,
                                                   OrderCall& order_call) {
  RETURN_IF_ERROR(order_call.ReserveForAssignment());
  ASSIGN_OR_RETURN(const std::vector<Membership> members, order_call.Assign(snapshot.AllPoints()));
  std::vector<uint64_t> sizes(order_call.center_count());
  for (const auto& [center, distance] : members) {
    if (distance <= order_call.answer().covering_radius) ++sizes[center];
  }
  return sizes;
}

}  // namespace

absl::Status Api::Prefix(const Call& call, const v1::PrefixRequest& request,
                         Sink<v1::PrefixResponse> sink) const {
  ASSIGN_OR_RETURN(const ReadContext read, BeginQuery(*this, call, request));
  ASSIGN_OR_RETURN(const size_t count, read.CheckK(request.k()));
  return SendOrder(read, request.options(), {.count = count}, sink);
}

absl::Status Api::Net(const Call& call, const v1::NetRequest& request,
                      Sink<v1::NetResponse> sink) const {
  ASSIGN_OR_RETURN(const ReadContext read, BeginQuery(*this, call, request));
  RETURN_IF_ERROR(CheckNotNegative("radius", request.radius()));
  return SendOrder(read, request.options(),
                   {.count = limits().max_results + 1, .radius = request.radius()}, sink);
}

absl::Status Api::KCenter(const Call& call, const v1::KCenterRequest& request,
                          Sink<v1::KCenterResponse> sink) const {
  ASSIGN_OR_RETURN(const ReadContext read, BeginQuery(*this, call, request));
  ASSIGN_OR_RETURN(const size_t count, read.CheckK(request.k()));
  OrderCall order_call(read);
  RETURN_IF_ERROR(order_call.Run(request.options(), {.count = count}, request.outliers()));
  std::vector<uint64_t> sizes;
  if (request.include_sizes()) {
    ASSIGN_OR_RETURN(sizes, ClusterSizes(read.snapshot(), order_call));
  }
  auto blank = order_call.NewChunk<v1::KCenterResponse>();
  blank.set_lower_bound(order_call.answer().lower_bound);
  const size_t centers = order_call.answer().points.size();
  const std::span<const PointRef> outliers = order_call.outliers();
  return SendRows(std::max({centers, sizes.size(), outliers.size()}), blank, sink,
                  [&](size_t row, v1::KCenterResponse& chunk) {
                    size_t bytes = sizeof(uint64_t);
                    if (row < sizes.size()) chunk.add_cluster_sizes(sizes[row]);
                    if (row < centers) bytes += order_call.AddStep(row, *chunk.mutable_centers());
                    if (row < outliers.size())
                      bytes += AddId(read.snapshot().IdOf(outliers[row]), read.id_type(),
                                     *chunk.mutable_outlier_ids());
                    return bytes;
                  });
}

absl::Status Api::Assign(const Call& call, const v1::AssignRequest& request,
                         Sink<v1::AssignResponse> sink) const {
  ASSIGN_OR_RETURN(const ReadContext read, BeginQuery(*this, call, request));
  ASSIGN_OR_RETURN(const size_t count, request.has_k() ? read.CheckK(request.k()) : 0);
  RETURN_IF_ERROR(read.CheckResults(read.snapshot().size()));
  OrderCall order_call(read);
  RETURN_IF_ERROR(order_call.Run(request.options(), {.count = count}, request.outliers()));
  RETURN_IF_ERROR(order_call.ReserveForAssignment());
  const std::vector<PointRef> points = read.snapshot().PointsById();
  ASSIGN_OR_RETURN(const std::vector<Membership> members, order_call.Assign(points));
  return SendRows(points.size(), order_call.NewChunk<v1::AssignResponse>(), sink,
                  [&](size_t row, v1::AssignResponse& chunk) {
                    chunk.add_center_ranks(members[row].center);
                    chunk.add_distances(members[row].distance);
                    return sizeof(Membership) + read.AddRow(points[row], chunk) +
                           order_call.AddCenter(members[row].center, points[row],
                                                *chunk.mutable_center_ids());
                  });
}

absl::Status Api::Coverage(const Call& call, const v1::CoverageRequest& request,
                           Sink<v1::CoverageResponse> sink) const {
  ASSIGN_OR_RETURN(const ReadContext read, BeginQuery(*this, call, request));
  ASSIGN_OR_RETURN(const size_t count, read.CheckK(request.k()));
  OrderCall order_call(read);
  RETURN_IF_ERROR(order_call.Run(request.options(), {.count = count}));
  const GreedyAnswer& answer = order_call.answer();
  return SendRows(
      answer.points.size(), order_call.NewChunk<v1::CoverageResponse>(), sink,
      [&](size_t row, v1::CoverageResponse& chunk) {
        // The next point is the farthest from those before it.
        chunk.add_radii(row + 1 == answer.points.size()
                            ? answer.covering_radius
                            : read.tree->metric().UpperBound(
                                  answer.points[row + 1].insertion_distance, answer.resolution));
        return sizeof(double);
      });
}

}  // namespace farpoint
