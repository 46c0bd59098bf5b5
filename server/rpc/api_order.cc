// The handlers that read the greedy order.
#include "proto/errors.h"
#include "server/rpc/access.h"
#include "server/rpc/decode.h"
#include "server/rpc/encode.h"

namespace farpoint {
namespace {

// An answer, and the working memory that it holds until it is sent.
struct HeldAnswer {
  GreedyAnswer answer;
  MemoryBudget::Reservation reservation;
  uint64_t evaluations;
};

absl::StatusOr<HeldAnswer> Ask(const Reading& reading, const v1::OrderOptions& options,
                               const OrderLimit& limit) {
  GreedyQuery query{.limit = limit, .approximate = options.approximate()};
  if (options.has_start()) {
    ASSIGN_OR_RETURN(const Column start, DecodeId("options.start", options.start(),
                                                  reading.id_type(), reading.limits()));
    ASSIGN_OR_RETURN(query.start, reading.Find("options.start", start[0]));
  }
  ASSIGN_OR_RETURN(auto reservation, reading.Reserve(AnswerBytes(reading.snapshot(), query)));
  Meter meter = reading.NewMeter();
  ASSIGN_OR_RETURN(GreedyAnswer answer,
                   Answer(meter, reading.snapshot(), reading.version->orders, query));
  RETURN_IF_ERROR(reading.CheckResults(answer.points.size()));
  return HeldAnswer{std::move(answer), std::move(reservation), meter.evaluations()};
}

v1::Order& OrderOf(v1::KCenterResponse& response) { return *response.mutable_centers(); }
v1::Order& OrderOf(auto& response) { return *response.mutable_order(); }

template <typename Response>
absl::Status SendOrder(const Reading& reading, const v1::OrderOptions& options,
                       const OrderLimit& limit, Sink<Response> sink) {
  ASSIGN_OR_RETURN(const HeldAnswer held, Ask(reading, options, limit));
  auto blank = reading.NewChunk<Response>();
  blank.set_radius(held.answer.covering_radius);
  blank.set_approximate(options.approximate());
  blank.set_distance_evaluations(held.evaluations);
  if constexpr (std::is_same_v<Response, v1::KCenterResponse>)
    blank.set_lower_bound(held.answer.lower_bound);

  const Snapshot& snapshot = reading.snapshot();
  const std::span<const Ranked> points = held.answer.points;
  return SendRows(points.size(), blank, sink, [&](size_t row, Response& chunk) {
    v1::Order& order = OrderOf(chunk);
    order.add_insertion_distances(points[row].insertion_distance);
    return sizeof(double) +
           AddId(snapshot.IdOf(points[row].point), reading.id_type(), *order.mutable_ids()) +
           AddId(snapshot.IdOf(points[points[row].predecessor].point), reading.id_type(),
                 *order.mutable_predecessors());
  });
}

}  // namespace

absl::Status Api::Prefix(const Call& call, const v1::PrefixRequest& request,
                         Sink<v1::PrefixResponse> sink) const {
  ASSIGN_OR_RETURN(const Reading reading, BeginRead(*this, call, request.tree()));
  ASSIGN_OR_RETURN(const size_t count, reading.CheckK(request.k()));
  return SendOrder(reading, request.options(), {.count = count}, sink);
}

absl::Status Api::Net(const Call& call, const v1::NetRequest& request,
                      Sink<v1::NetResponse> sink) const {
  ASSIGN_OR_RETURN(const Reading reading, BeginRead(*this, call, request.tree()));
  RETURN_IF_ERROR(CheckNotNegative("radius", request.radius()));
  return SendOrder(reading, request.options(),
                   {.count = limits().max_results + 1, .radius = request.radius()}, sink);
}

absl::Status Api::KCenter(const Call& call, const v1::KCenterRequest& request,
                          Sink<v1::KCenterResponse> sink) const {
  ASSIGN_OR_RETURN(const Reading reading, BeginRead(*this, call, request.tree()));
  ASSIGN_OR_RETURN(const size_t count, reading.CheckK(request.k()));
  return SendOrder(reading, request.options(), {.count = count}, sink);
}

}  // namespace farpoint
