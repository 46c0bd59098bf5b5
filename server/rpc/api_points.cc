// The handlers that write points and read them back.
#include <utility>
#include <vector>

#include "base/errors.h"
#include "server/rpc/access.h"
#include "server/rpc/decode.h"
#include "server/rpc/encode.h"

namespace farpoint {
namespace {

template <typename Response>
absl::Status SendPoints(Reading reading, std::span<const PointRef> points, Sink<Response> sink) {
  reading.include_points = true;
  auto blank = reading.NewChunk<Response>();
  if constexpr (std::is_same_v<Response, v1::ScanPointsResponse>)
    blank.set_point_count(points.size());
  return SendRows(points.size(), blank, sink,
                  [&](size_t row, Response& chunk) { return reading.AddRow(points[row], chunk); });
}

}  // namespace

absl::StatusOr<v1::UpsertPointsResponse> Api::UpsertPoints(
    const Call& call, const v1::UpsertPointsRequest& request) const {
  ASSIGN_OR_RETURN(const WriteContext context, BeginWrite(*this, call, request.request_id()));
  ASSIGN_OR_RETURN(const std::shared_ptr<Tree> tree, FindTree(*this, request.tree()));
  ASSIGN_OR_RETURN(PointTable batch, DecodeBatch(request, tree->config(), limits()));
  if (log() != nullptr) {
    // The retry of a write that filled the memory must still get its reply.
    MemoryBudget::Reservation room;
    if (!tree->HasReceipt(context)) {
      ASSIGN_OR_RETURN(room, tree->Admit(batch));
    }
    return Replicate<v1::UpsertPointsResponse>(*this, request, context);
  }
  ASSIGN_OR_RETURN(const Receipt receipt, tree->Upsert(std::move(batch), context));
  v1::UpsertPointsResponse response;
  response.set_version(receipt.version());
  response.set_upserted_count(receipt.upserted_count());
  response.set_replaced_count(receipt.removed_count());
  if (receipt.has_first_assigned_id()) response.set_first_assigned_id(receipt.first_assigned_id());
  response.set_point_count(receipt.point_count());
  response.set_distance_evaluations(receipt.distance_evaluations());
  return response;
}

absl::StatusOr<v1::DeletePointsResponse> Api::DeletePoints(
    const Call& call, const v1::DeletePointsRequest& request) const {
  ASSIGN_OR_RETURN(const WriteContext context, BeginWrite(*this, call, request.request_id()));
  ASSIGN_OR_RETURN(const std::shared_ptr<Tree> tree, FindTree(*this, request.tree()));
  ASSIGN_OR_RETURN(const Column ids,
                   DecodeIds("ids", request.ids(), tree->config().id_type, limits()));
  if (log() != nullptr) return Replicate<v1::DeletePointsResponse>(*this, request, context);
  ASSIGN_OR_RETURN(const Receipt receipt, tree->Delete(ids, context));
  v1::DeletePointsResponse response;
  response.set_version(receipt.version());
  response.set_deleted_count(receipt.removed_count());
  response.set_point_count(receipt.point_count());
  return response;
}

absl::Status Api::GetPoints(const Call& call, const v1::GetPointsRequest& request,
                            Sink<v1::GetPointsResponse> sink) const {
  ASSIGN_OR_RETURN(Reading reading,
                   BeginRead(*this, call, request.tree(), {}, request.min_version()));
  reading.include_tags = request.include_tags();
  ASSIGN_OR_RETURN(const Column ids, DecodeIds("ids", request.ids(), reading.id_type(), limits()));
  RETURN_IF_ERROR(reading.CheckResults(ids.size()));
  std::vector<PointRef> points;
  for (Row row = 0; row < ids.size(); ++row) {
    if (const std::optional<PointRef> point = reading.snapshot().Find(ids[row]))
      points.push_back(*point);
  }
  return SendPoints(reading, points, sink);
}

// No limit on results applies, for this is how data leaves the server.
absl::Status Api::ScanPoints(const Call& call, const v1::ScanPointsRequest& request,
                             Sink<v1::ScanPointsResponse> sink) const {
  ASSIGN_OR_RETURN(const Reading reading, BeginQuery(*this, call, request));
  ASSIGN_OR_RETURN(const auto reservation,
                   reading.Reserve(reading.snapshot().size() * 3 * sizeof(PointRef)));
  return SendPoints(reading, reading.snapshot().PointsById(), sink);
}

}  // namespace farpoint
