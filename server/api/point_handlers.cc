// The handlers that read points back.
#include <algorithm>
#include <utility>
#include <vector>

#include "base/errors.h"
#include "server/api/context.h"
#include "server/api/decode.h"
#include "server/api/encode.h"
#include "server/query/find_matches.h"

namespace farpoint {
namespace {

template <typename Response>
absl::Status SendPoints(ReadContext& read, std::span<const PointRef> points, Sink<Response> sink) {
  read.include_points = true;
  auto blank = read.NewChunk<Response>();
  if constexpr (std::is_same_v<Response, v1::ScanPointsResponse>)
    blank.set_point_count(points.size());
  const auto expiry_of = [&](PointRef point) { return read.snapshot().At(point).expiry(); };
  const bool any_expires =
      std::ranges::any_of(points, [&](PointRef point) { return expiry_of(point) != kNever; });
  return SendRows(points.size(), blank, sink, [&](size_t row, Response& chunk) {
    if (any_expires) {
      const int64_t expiry = expiry_of(points[row]);
      chunk.add_expiry_times(expiry == kNever ? kInfinity : static_cast<double>(expiry) / 1000);
    }
    return sizeof(double) + read.AddRow(points[row], chunk);
  });
}

}  // namespace

absl::Status Api::GetPoints(const Call& call, const v1::GetPointsRequest& request,
                            Sink<v1::GetPointsResponse> sink) const {
  ASSIGN_OR_RETURN(ReadContext read,
                   PinVersion(*this, call, request.tree(), {}, request.min_version()));
  RETURN_IF_ERROR(read.Narrow());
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
  constexpr size_t kBytesPerRow = 3 * sizeof(PointRef);
  ASSIGN_OR_RETURN(ReadContext read, PinForQuery(*this, call, request));
  // A region is seldom asked for twice, so its matches are not worth caching.
  const bool has_region = HasRegion(read.filter);
  if (!has_region) RETURN_IF_ERROR(read.Narrow());
  std::vector<PointRef> points;
  Meter meter = read.NewMeter();
  if (has_region) points = FindMatches(meter, read.snapshot(), read.filter);
  RETURN_IF_ERROR(meter.status());
  ASSIGN_OR_RETURN(
      const auto reservation,
      read.Reserve((has_region ? points.size() : read.snapshot().size()) * kBytesPerRow));
  if (!has_region) points = read.snapshot().AllPoints();
  return SendPoints(read, read.snapshot().SortedById(std::move(points)), sink);
}

}  // namespace farpoint
