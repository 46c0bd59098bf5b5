#include "server/api/decode.h"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <span>
#include <vector>

#include "absl/strings/ascii.h"
#include "base/errors.h"
#include "server/metric/edit_distance.h"

namespace farpoint {
namespace {

constexpr size_t kMaxNameLength = 128;
constexpr size_t kMaxRequestIdLength = 128;

absl::Status CheckStringId(std::string_view id, const Limits& limits) {
  if (id.empty()) return Error(kInvalidField, "an id must not be empty");
  if (!IsValidUtf8(id)) return Error(kInvalidField, "an id must be valid UTF-8");
  return CheckLength(id, limits);
}

size_t BytesOfAll(const google::protobuf::RepeatedPtrField<std::string>& strings) {
  size_t bytes = 0;
  for (const std::string& each : strings) bytes += each.size();
  return bytes;
}

absl::StatusOr<Space> DecodeSpace(const v1::TreeConfig& config, const Limits& limits) {
  if (config.metric() == v1::METRIC_UNSPECIFIED || !v1::Metric_IsValid(config.metric())) {
    return InvalidField("config.metric", std::to_string(config.metric()),
                        "choose one of the metrics");
  }
  if (!v1::Dtype_IsValid(config.dtype())) {
    return InvalidField("config.dtype", std::to_string(config.dtype()), "choose f64 or f32");
  }
  Space space{static_cast<MetricKind>(config.metric()), config.dimension(),
              static_cast<Dtype>(config.dtype())};
  if (space.HasCoordinates() && space.dtype == Dtype::kNone) space.dtype = Dtype::kF64;
  if (!space.HasCoordinates() && space.dtype != Dtype::kNone) {
    return InvalidField(
        "config.dtype", v1::Dtype_Name(config.dtype()),
        fmt::format("a {} tree has no coordinates, so leave it out", NameOf(space.metric)));
  }
  if (space.metric == MetricKind::kHaversine && space.dimension == 0) space.dimension = 2;
  if (!space.IsValid()) {
    return InvalidField(
        "config.dimension", std::to_string(space.dimension),
        fmt::format("a {} tree {}", NameOf(space.metric),
                    space.dimension > 0      ? "has no dimension to choose, so leave it out"
                    : space.HasCoordinates() ? "needs its number of coordinates"
                                             : "needs its number of bits"));
  }
  RETURN_IF_ERROR(
      CheckLimit("config.dimension", space.dimension, "max-dimension", limits.max_dimension));
  return space;
}

absl::StatusOr<Constants> DecodeConstants(const v1::MergeConstants& given) {
  Constants constants = Constants::ForMerge();
  if (given.lazy_move() != 0) constants.lazy_move = given.lazy_move();
  if (given.cell_approximation() != 0) constants.cell_approximation = given.cell_approximation();
  if (given.tidy() != 0) constants.tidy = given.tidy();
  if (given.bucket_ratio() != 0) constants.bucket_ratio = given.bucket_ratio();
  constants.bucket_count = given.bucket_count();
  if (const double least = constants.LeastBucketCount();
      given.bucket_count() == 0 && least > 0 && least < 1e9) {
    constants.bucket_count = static_cast<uint32_t>(least);
  }
  RETURN_IF_ERROR(CheckMergeConstants(constants));
  return constants;
}

// Checks that the request confirms the tree's dimension, by stating it or by its number of ids. A
// flat list alone could be cut into points of any dimension.
absl::Status CheckDimension(std::string_view field, size_t count, size_t stated, size_t id_count,
                            size_t dimension) {
  const auto refuse = [&](const std::string& problem) {
    return FieldError(kWrongDimension, field,
                      fmt::format("{}, but the tree has dimension {}", problem, dimension));
  };
  if (stated != 0 && stated != dimension) return refuse(fmt::format("the dimension is {}", stated));
  if (count % dimension != 0) return refuse(fmt::format("there are {} coordinates", count));
  if (stated != 0 || count == 0 || count == std::max<size_t>(id_count, 1) * dimension)
    return absl::OkStatus();
  return refuse(
      id_count > 0
          ? fmt::format("there are {} coordinates for {} ids", count, id_count)
          : fmt::format(
                "there are {} coordinates and no `dimension` to say that they are several points",
                count));
}

template <typename T>
absl::Status AppendPoint(std::span<const T> point, const Metric& metric, const Limits& limits,
                         Column& points) {
  for (const double coordinate : point) {
    if (std::abs(coordinate) > limits.max_coordinate && std::isfinite(coordinate)) [[unlikely]] {
      return Error(kLimitExceeded,
                   fmt::format("the coordinate {} is past the server's --max-coordinate of {}",
                               coordinate, limits.max_coordinate),
                   {{"limit", "max-coordinate"}, {"value", fmt::format("{}", coordinate)}});
    }
  }
  if (point.size_bytes() == metric.value_width()) return metric.Append(BytesOf(point), points);
  thread_local std::vector<double> widened;
  widened.assign(point.begin(), point.end());
  return metric.AppendCoordinates(widened, points);
}

template <typename T>
absl::Status AppendCoordinates(std::string_view field, std::span<const T> coordinates,
                               const Metric& metric, const Limits& limits, Column& points) {
  const size_t dimension = metric.space().dimension;
  points.Reserve(coordinates.size() / dimension);
  for (size_t row = 0; row < coordinates.size() / dimension; ++row) {
    const absl::Status status =
        AppendPoint(coordinates.subspan(row * dimension, dimension), metric, limits, points);
    if (!status.ok()) return AtRow(field, row, status);
  }
  return absl::OkStatus();
}

}  // namespace

absl::Status AtRow(std::string_view field, size_t row, const absl::Status& status) {
  return Annotate(status, fmt::format("{}, row {}", field, row),
                  {{"field", std::string(field)}, {"row", std::to_string(row)}});
}

absl::Status FieldError(const Reason& reason, std::string_view field, std::string_view problem) {
  return Error(reason, fmt::format("{}: {}", field, problem), {{"field", std::string(field)}});
}

absl::Status CheckLength(std::string_view text, const Limits& limits) {
  return CheckLimit("the length in bytes", text.size(), "max-string-length",
                    limits.max_string_length);
}

absl::Status CheckTagKey(std::string_view field, const std::string& key) {
  if (!key.empty() && key.size() <= kMaxNameLength && IsValidUtf8(key)) return absl::OkStatus();
  return InvalidField(field, Quote(key), "a tag's key is 1 to 128 bytes of UTF-8");
}

absl::Status CheckTreeName(std::string_view field, std::string_view name) {
  const auto may_start = [](char letter) { return absl::ascii_isalnum(letter) || letter == '_'; };
  const auto may_follow = [&](char letter) {
    return may_start(letter) || letter == '-' || letter == '.';
  };
  if (!name.empty() && name.size() <= kMaxNameLength && may_start(name[0]) &&
      std::ranges::all_of(name, may_follow)) {
    return absl::OkStatus();
  }
  return InvalidField(field, Quote(name),
                      "a name is 1 to 128 ASCII letters, digits, '_', '-' and '.', and starts with "
                      "neither of the last two");
}

absl::Status CheckRequestId(std::string_view request_id) {
  if (request_id.size() <= kMaxRequestIdLength) return absl::OkStatus();
  return InvalidField("request_id", Quote(request_id), "it must be at most 128 bytes");
}

// NOLINTNEXTLINE(misc-no-recursion): no message of the API contains itself.
absl::Status CheckFieldsKnown(const google::protobuf::Message& message) {
  const google::protobuf::Descriptor& type = *message.GetDescriptor();
  const google::protobuf::Reflection& reflection = *message.GetReflection();
  if (const auto& unknown = reflection.GetUnknownFields(message); !unknown.empty()) {
    return Error(kInvalidField,
                 fmt::format("this server does not know the field {} of {}, or not with that type; "
                             "upgrade it, or leave the field out",
                             unknown.field(0).number(), type.name()),
                 {{"field", std::to_string(unknown.field(0).number())}});
  }
  for (int index = 0; index < type.field_count(); ++index) {
    const google::protobuf::FieldDescriptor* field = type.field(index);
    if (field->message_type() == nullptr) continue;
    if (!field->is_repeated() && reflection.HasField(message, field))
      RETURN_IF_ERROR(CheckFieldsKnown(reflection.GetMessage(message, field)));
    for (int at = 0; field->is_repeated() && at < reflection.FieldSize(message, field); ++at)
      RETURN_IF_ERROR(CheckFieldsKnown(reflection.GetRepeatedMessage(message, field, at)));
  }
  return absl::OkStatus();
}

absl::Status CheckNotNegative(std::string_view field, double value) {
  return value >= 0 ? absl::OkStatus()
                    : InvalidField(field, fmt::format("{}", value), "it must be 0 or more");
}

absl::Status CheckEpsilon(double epsilon) {
  if (epsilon == kInfinity) return InvalidField("epsilon", "inf", "it must be finite");
  return CheckNotNegative("epsilon", epsilon);
}

absl::StatusOr<TreeConfig> DecodeConfig(const v1::TreeConfig& config, const Limits& limits) {
  TreeConfig decoded;
  ASSIGN_OR_RETURN(decoded.space, DecodeSpace(config, limits));
  ASSIGN_OR_RETURN(decoded.merge_constants, DecodeConstants(config.merge_constants()));
  if (!v1::IdType_IsValid(config.id_type())) {
    return InvalidField("config.id_type", std::to_string(config.id_type()),
                        "choose uint or string");
  }
  if (!v1::MergeStrategy_IsValid(config.merge_strategy())) {
    return InvalidField("config.merge_strategy", std::to_string(config.merge_strategy()),
                        "choose auto or linear");
  }
  if (config.id_type() == v1::ID_TYPE_STRING) decoded.id_type = IdType::kString;
  if (config.merge_strategy() == v1::MERGE_STRATEGY_LINEAR)
    decoded.merge_strategy = MergeStrategy::kLinear;
  return decoded;
}

absl::StatusOr<Column> DecodeIds(std::string_view field, const v1::Ids& ids, IdType type,
                                 const Limits& limits) {
  if (type == IdType::kUint ? !ids.strings().empty() : !ids.uints().empty()) {
    return FieldError(kInvalidField, field,
                      type == IdType::kUint ? "the tree has uint ids, not strings"
                                            : "the tree has string ids, not uints");
  }
  Column column = NewIdColumn(type);
  column.Reserve(ids.uints_size() + ids.strings_size(), BytesOfAll(ids.strings()));
  for (const uint64_t id : ids.uints()) AppendUintId(id, column);
  for (const std::string& id : ids.strings()) {
    if (const absl::Status status = CheckStringId(id, limits); !status.ok())
      return AtRow(field, column.size(), status);
    column.Append(id);
  }
  return column;
}

absl::StatusOr<Column> DecodeId(std::string_view field, const v1::Id& id, IdType type,
                                const Limits& limits) {
  if (id.value_case() == v1::Id::VALUE_NOT_SET)
    return FieldError(kInvalidField, field, "neither uint_id nor string_id is set");
  v1::Ids ids;
  id.has_uint_id() ? ids.add_uints(id.uint_id()) : ids.add_strings(id.string_id());
  return DecodeIds(field, ids, type, limits);
}

absl::StatusOr<Column> DecodePoints(std::string_view field, const v1::Points& points,
                                    size_t id_count, const Metric& metric, const Limits& limits) {
  const Space& space = metric.space();
  const bool is_text = space.metric == MetricKind::kLevenshtein;
  const auto& strings = is_text ? points.texts() : points.bit_strings();
  const size_t numbers = std::max(points.coordinates_size(), points.coordinates_f32_size());
  const size_t given = points.coordinates_size() + points.coordinates_f32_size() +
                       points.bit_strings_size() + points.texts_size();
  if (given != (space.HasCoordinates() ? numbers : strings.size())) {
    return FieldError(
        kInvalidField, field,
        fmt::format("a {} tree takes only {}", NameOf(space.metric),
                    space.HasCoordinates() ? "`coordinates`, or only `coordinates_f32`"
                    : is_text              ? "`texts`"
                                           : "`bit_strings`"));
  }
  Column column = metric.NewColumn();
  if (space.HasCoordinates()) {
    RETURN_IF_ERROR(CheckDimension(field, numbers, points.dimension(), id_count, space.dimension));
    RETURN_IF_ERROR(points.coordinates().empty()
                        ? AppendCoordinates<float>(field,
                                                   {points.coordinates_f32().data(), numbers},
                                                   metric, limits, column)
                        : AppendCoordinates<double>(field, {points.coordinates().data(), numbers},
                                                    metric, limits, column));
    return column;
  }
  if (!is_text) RETURN_IF_ERROR(CheckDimension(field, 0, points.dimension(), 0, space.dimension));
  column.Reserve(strings.size(), BytesOfAll(strings));
  for (const std::string& value : strings) {
    absl::Status status = is_text ? CheckLength(value, limits) : absl::OkStatus();
    if (status.ok()) status = metric.Append(value, column);
    if (!status.ok()) return AtRow(field, column.size(), status);
  }
  return column;
}

}  // namespace farpoint
