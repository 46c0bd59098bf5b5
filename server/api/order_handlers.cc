// The handlers that read the greedy order.
#include "server/api/decode.h"
#include "server/api/order_call.h"

namespace farpoint {
namespace {

// Runs an order, and streams a row for each of its points. `add(row, chunk)` appends one.
template <typename Response>
absl::Status SendSteps(OrderCall& order_call, const v1::OrderOptions& options,
                       const OrderLimit& limit, Sink<Response> sink, auto add) {
  const auto send = [&](size_t first, size_t end, bool ends_reply = false) {
    return SendRows(first, end, ends_reply, order_call.NewChunk<Response>(), sink, add);
  };
  RETURN_IF_ERROR(order_call.Run(options, limit, 0, send));
  return send(order_call.sent(), order_call.answer().points.size(), /*ends_reply=*/true);
}

template <typename Response>
absl::Status SendOrder(const ReadContext& read, const v1::OrderOptions& options,
                       const OrderLimit& limit, Sink<Response> sink) {
  OrderCall order_call(read);
  return SendSteps(order_call, options, limit, sink, [&](size_t row, Response& chunk) {
    return order_call.AddStep(row, *chunk.mutable_order());
  });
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
  const auto add_center = [&](size_t row, v1::KCenterResponse& chunk) {
    return order_call.AddStep(row, *chunk.mutable_centers());
  };
  RETURN_IF_ERROR(order_call.Run(
      request.options(), {.count = count}, request.outliers(), [&](size_t first, size_t end) {
        return SendRows(first, end, /*ends_reply=*/false,
                        order_call.NewChunk<v1::KCenterResponse>(), sink, add_center);
      }));
  std::vector<uint64_t> sizes;
  if (request.include_sizes()) {
    ASSIGN_OR_RETURN(sizes, ClusterSizes(read.snapshot(), order_call));
  }
  const auto blank = order_call.NewChunk<v1::KCenterResponse>();
  const size_t centers = order_call.answer().points.size() - order_call.sent();
  const std::span<const PointRef> outliers = order_call.outliers();
  return SendRows(std::max({centers, sizes.size(), outliers.size()}), blank, sink,
                  [&](size_t row, v1::KCenterResponse& chunk) {
                    size_t bytes = sizeof(uint64_t);
                    if (row < sizes.size()) chunk.add_cluster_sizes(sizes[row]);
                    if (row < centers) bytes += add_center(order_call.sent() + row, chunk);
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
  const GreedyAnswer& answer = order_call.answer();
  return SendSteps(
      order_call, request.options(), {.count = count}, sink,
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
