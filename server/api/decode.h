// From the fields of requests to the index's types. Every error names the field, and the row and
// value where there are any.
#pragma once

#include <string>
#include <string_view>

#include "absl/status/statusor.h"
#include "base/reasons.h"
#include "farpoint/v1/points.pb.h"
#include "farpoint/v1/trees.pb.h"
#include "server/api/limits.h"
#include "server/index/tree_config.h"

namespace farpoint {

// "<field>: <problem>".
absl::Status FieldError(const Reason& reason, std::string_view field, std::string_view problem);
// Says in which row of a field an error lies.
absl::Status AtRow(std::string_view field, size_t row, const absl::Status& status);

// For a text, a string id or a tag.
absl::Status CheckLength(std::string_view text, const Limits& limits);
absl::Status CheckTagKey(std::string_view field, const std::string& key);
absl::Status CheckTreeName(std::string_view field, std::string_view name);
absl::Status CheckRequestId(std::string_view request_id);
// Fails if any part of a request has a field that this server would otherwise ignore.
absl::Status CheckFieldsKnown(const google::protobuf::Message& message);
// For a radius or an epsilon: not negative and not NaN.
absl::Status CheckNotNegative(std::string_view field, double value);
absl::Status CheckEpsilon(double epsilon);

absl::StatusOr<TreeConfig> DecodeConfig(const v1::TreeConfig& config, const Limits& limits);

absl::StatusOr<Column> DecodeIds(std::string_view field, const v1::Ids& ids, IdType type,
                                 const Limits& limits);
// A column of one id.
absl::StatusOr<Column> DecodeId(std::string_view field, const v1::Id& id, IdType type,
                                const Limits& limits);

// `id_count` is the number of ids that came with the points, or 0.
absl::StatusOr<Column> DecodePoints(std::string_view field, const v1::Points& points,
                                    size_t id_count, const Metric& metric, const Limits& limits);

// In decode_filter.cc.
absl::StatusOr<Filter> DecodeFilter(const v1::Filter& filter, const TreeConfig& config,
                                    const Limits& limits);

}  // namespace farpoint
