// The handlers that read points back.
#include <utility>
#include <vector>

#include "base/errors.h"
#include "server/api/context.h"
#include "server/api/decode.h"
#include "server/api/encode.h"

namespace farpoint {
namespace {

template <typename Response>
absl::Status SendPoints(ReadContext read, std::span<const PointRef> points, Sink<Response> sink) {
  read.include_points = true;
  auto blank = read.NewChunk<Response>();
  if constexpr (std::is_same_v<Response, v1::ScanPointsResponse>)
    blank.set_point_count(points.size());
  return SendRows(points.size(), blank, sink,
                  [&](size_t row, Response& chunk) { return read.AddRow(points[row], chunk); });
}

}  // namespace

absl::Status Api::GetPoints(const Call& call, const v1::GetPointsRequest& request,
                            Sink<v1::GetPointsResponse> sink) const {
  ASSIGN_OR_RETURN(ReadContext read,
                   BeginRead(*this, call, request.tree(), {}, request.min_version()));
  read.include_tags = request.include_tags();
  ASSIGN_OR_RETURN(const Column ids, DecodeIds("ids", request.ids(), read.id_type(), limits()));
  RETURN_IF_ERROR(read.CheckResults(ids.size()));
  std::vector<PointRef> points;
  for (Row row = 0; row < ids.size(); ++row) {
    if (const std::optional<PointRef> point = read.snapshot().Find(ids[row]))
      points.push_back(*point);
  }
  return SendPoints(read, points, sink);
}

// --max-results does not apply, because an export must be able to read a whole tree.
absl::Status Api::ScanPoints(const Call& call, const v1::ScanPointsRequest& request,
                             Sink<v1::ScanPointsResponse> sink) const {
  ASSIGN_OR_RETURN(const ReadContext read, BeginQuery(*this, call, request));
  ASSIGN_OR_RETURN(const auto reservation,
                   read.Reserve(read.snapshot().size() * 3 * sizeof(PointRef)));
  return SendPoints(read, read.snapshot().PointsById(), sink);
}

}  // namespace farpoint
