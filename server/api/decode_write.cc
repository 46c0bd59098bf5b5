#include "server/api/decode_write.h"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <map>

#include "base/errors.h"
#include "server/api/decode.h"
#include "server/index/due_times.h"
#include "server/metric/edit_distance.h"

namespace farpoint {

namespace {

using google::protobuf::RepeatedField;
using google::protobuf::RepeatedPtrField;

// Fills in one write from each kind of request.
class WriteDecoder {
 public:
  WriteDecoder(const TreeConfig& config, const Limits& limits, PointWrite& write)
      : config_(config), limits_(limits), write_(write), table_(write.table) {}

  absl::Status operator()(const v1::UpsertPointsRequest* request) {
    RETURN_IF_ERROR(ReadColumns(*request));
    const size_t rows = table_.size();
    if (table_.ids.size() != rows && (!table_.ids.empty() || config_.id_type == IdType::kString)) {
      return FieldError(kInvalidField, "ids",
                        fmt::format("there are {} ids for {} points", table_.ids.size(), rows));
    }
    RETURN_IF_ERROR(CheckTagLengths(rows, /*may_be_one=*/false));
    RETURN_IF_ERROR(CheckCount("ttl_seconds", table_.expiries.size(), rows));
    if (table_.expiries.size() == 1) table_.expiries = std::vector(rows, table_.expiries[0]);
    if (request->has_min_separation()) write_.min_separation = request->min_separation();
    return CheckNotNegative("min_separation", request->min_separation());
  }

  absl::Status operator()(const v1::UpdatePointsRequest* request) {
    if (!request->has_ids() && !request->has_filter())
      return FieldError(kInvalidField, "ids", "an update needs them, or a filter");
    RETURN_IF_ERROR(ReadColumns(*request));
    RETURN_IF_ERROR(ReadFilter(*request));
    // It skips what queries hid when it arrived. That time is in the log, so all replicas agree.
    if (!write_.context.has_early_rules) {
      write_.filter.push_back(
          {DueBy{write_.context.unix_milliseconds - kOverdueMilliseconds}, /*negated=*/true});
    }
    if (!request->has_points() && table_.tags.empty() && request->ttl_seconds().empty())
      return Error(kInvalidField, "an update needs `points`, `tags` or `ttl_seconds`");
    const size_t rows = write_.takes_any_id ? 1 : table_.ids.size();
    if (request->has_points() && table_.size() == 0 && rows > 0)
      return FieldError(kInvalidField, "points", "there are none; leave it out to keep them");
    RETURN_IF_ERROR(CheckCount("points", table_.size(), rows));
    RETURN_IF_ERROR(CheckCount("ttl_seconds", table_.expiries.size(), rows));
    return CheckTagLengths(rows, /*may_be_one=*/true);
  }

  absl::Status operator()(const v1::DeletePointsRequest* request) {
    const bool is_expiry = write_.kind == Receipt::KIND_EXPIRE;
    // A stored id must expire even if the limit on its length has been lowered since.
    const Limits limits = is_expiry ? Limits{.max_string_length = SIZE_MAX} : limits_;
    ASSIGN_OR_RETURN(table_.ids, DecodeIds("ids", request->ids(), config_.id_type, limits));
    if (is_expiry) write_.filter = {{DueBy{write_.context.unix_milliseconds}}};
    return ReadFilter(*request);
  }

 private:
  absl::Status ReadColumns(const auto& request) {
    ASSIGN_OR_RETURN(table_.ids, DecodeIds("ids", request.ids(), config_.id_type, limits_));
    // An update may give one point for all its ids.
    const size_t numbers =
        request.points().coordinates_size() + request.points().coordinates_f32_size();
    const bool is_shared =
        write_.kind == Receipt::KIND_UPDATE && numbers == config_.space.dimension;
    ASSIGN_OR_RETURN(table_.points,
                     DecodePoints("points", request.points(), is_shared ? 0 : table_.ids.size(),
                                  Metric(config_.space), limits_));
    RETURN_IF_ERROR(ReadTags(request.tags()));
    return ReadExpiries(request.ttl_seconds());
  }

  absl::Status ReadFilter(const auto& request) {
    if (!request.has_filter()) return absl::OkStatus();
    if (request.filter().conditions().empty())
      return InvalidField("filter", "empty", "it would match every point");
    write_.takes_any_id = !request.has_ids();
    ASSIGN_OR_RETURN(write_.filter, DecodeFilter(request.filter(), config_, limits_));
    for (Condition& condition : write_.filter) {
      if (auto* range = std::get_if<TagRange>(&condition.test))
        range->negation_takes_unreadable = write_.context.has_early_rules;
    }
    return absl::OkStatus();
  }

  absl::Status ReadTags(const RepeatedPtrField<v1::TagColumn>& tags) {
    std::map<std::string, TagColumnBuilder> builders;
    for (const v1::TagColumn& tag : tags) {
      RETURN_IF_ERROR(CheckTagKey("tags.key", tag.key()));
      TagColumnBuilder& builder = builders.try_emplace(tag.key(), tag.key()).first->second;
      for (int row = 0; row < tag.values_size(); ++row) {
        const absl::Status status = IsValidUtf8(tag.values(row))
                                        ? CheckLength(tag.values(row), limits_)
                                        : Error(kInvalidField, "a tag must be valid UTF-8");
        if (!status.ok())
          return AtRow("tags", row, Annotate(status, "the tag " + Quote(tag.key())));
        builder.Append(tag.values(row));
      }
    }
    for (auto& [key, builder] : builders) table_.tags.push_back(std::move(builder).Finish());
    return absl::OkStatus();
  }

  absl::Status ReadExpiries(const RepeatedField<double>& seconds) {
    constexpr double kForEver = 1e15;
    for (const double each : seconds) {
      if (std::isnan(each) || each <= 0) {
        const absl::Status refusal =
            Error(kInvalidField, fmt::format("the time to live is {}; it must be above 0", each));
        return seconds.size() == 1 ? Annotate(refusal, "ttl_seconds", {{"field", "ttl_seconds"}})
                                   : AtRow("ttl_seconds", table_.expiries.size(), refusal);
      }
      table_.expiries.push_back(each >= kForEver ? kNever
                                                 : write_.context.unix_milliseconds +
                                                       std::llround(std::ceil(each * 1000)));
    }
    return absl::OkStatus();
  }

  absl::Status CheckTagLengths(size_t rows, bool may_be_one) const {
    for (const TagColumn& tag : table_.tags) {
      if (tag.codes.size() == rows || (may_be_one && tag.codes.size() == 1)) continue;
      return FieldError(kInvalidField, "tags",
                        fmt::format("the tag {} has {} values for {} points", Quote(tag.key),
                                    tag.codes.size(), rows));
    }
    return absl::OkStatus();
  }

  static absl::Status CheckCount(std::string_view field, size_t count, size_t rows) {
    if (count <= 1 || count == rows) return absl::OkStatus();
    return FieldError(
        kInvalidField, field,
        fmt::format("there are {}; give one for all points{}", count,
                    rows > 1 ? fmt::format(", or one for each of the {}", rows) : ""));
  }

  const TreeConfig& config_;
  const Limits& limits_;
  PointWrite& write_;
  PointTable& table_;
};

// The key of the condition, if that is on a tag and holds for a point without it.
const std::string* KeyIfHoldsForAbsent(const Condition& condition) {
  if (const auto* range = std::get_if<TagRange>(&condition.test))
    return condition.negated ? &range->key : nullptr;
  const auto* tag = std::get_if<TagIn>(&condition.test);
  return tag != nullptr && tag->values[0].empty() != condition.negated ? &tag->key : nullptr;
}

}  // namespace

absl::Status CheckNoEmptyCondition(const PointWrite& write, const storage::TreeRecord& tree) {
  const auto refuse = [](const std::string& cause, const std::string& way_out) {
    return FieldError(kInvalidField, "filter.conditions",
                      fmt::format("nothing was changed, since {}, and so every point passes that "
                                  "condition; {}",
                                  cause, way_out));
  };
  std::vector<std::string> keys(tree.tag_keys().begin(), tree.tag_keys().end());
  for (const std::string& blank : tree.blank_tag_keys()) std::erase(keys, blank);
  for (const Condition& condition : write.filter) {
    if (const auto* among = std::get_if<IdIn>(&condition.test);
        among != nullptr && among->ids.empty() && condition.negated)
      return refuse("a list of what to spare is empty", "leave it out, or name the points' ids");
    const std::string* key = KeyIfHoldsForAbsent(condition);
    if (key == nullptr || std::ranges::count(keys, *key) > 0) continue;
    // An update that sets the tag is giving it to the points for the first time.
    if (const TagColumn* set = write.table.FindTag(*key); set != nullptr && set->has_value())
      continue;
    std::string quoted;
    for (const std::string& known : keys) quoted += (quoted.empty() ? "" : ", ") + Quote(known);
    return refuse(fmt::format("no point has the tag {}", Quote(*key)),
                  keys.empty() ? "the tree has no tags" : "the tree's tags are " + quoted);
  }
  return absl::OkStatus();
}

PointWrite DecodeWrite(const PointRequest& request, WriteContext context, const TreeConfig& config,
                       const Limits& limits) {
  PointWrite write{.kind = request.kind(),
                   .table = {Column(), Column()},
                   .context = std::move(context),
                   .follows = request.follows};
  absl::Status status = request.origin == nullptr
                            ? CheckRequestSize(request.proto().ByteSizeLong(), limits)
                            : absl::OkStatus();
  if (status.ok()) status = CheckRequestId(request.request_id());
  if (status.ok()) status = std::visit(WriteDecoder(config, limits, write), request.message);
  if (!status.ok()) write.outcome = std::move(status);
  return write;
}

}  // namespace farpoint
