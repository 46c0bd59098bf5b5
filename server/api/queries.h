#pragma once

#include <fmt/core.h>

#include <optional>
#include <span>
#include <vector>

#include "server/api/context.h"
#include "server/api/decode.h"
#include "server/query/search.h"

namespace farpoint {

// The queries of one call: points that it gave, or else stored ones.
struct Queries {
  Column given;
  Column ids;
  std::vector<Site> stored;       // The points of those ids, after Locate().
  std::span<const double> radii;  // Of a Within that has one for each. They stay in its request.

  static absl::StatusOr<Queries> Decode(const ReadContext& read, const auto& request) {
    const Limits& limits = read.limits();
    Queries queries;
    ASSIGN_OR_RETURN(queries.given,
                     DecodePoints("queries", request.queries(), 0, read.tree->metric(), limits));
    ASSIGN_OR_RETURN(queries.ids,
                     DecodeIds("query_ids", request.query_ids(), read.id_type(), limits));
    if (!queries.ids.empty() && !queries.given.empty())
      return Error(kInvalidField, "give `queries` or `query_ids`, not both",
                   {{"field", "query_ids"}});
    RETURN_IF_ERROR(
        CheckLimit("the number of queries", queries.size(), "max-queries", limits.max_queries));
    if constexpr (requires { request.radii(); }) RETURN_IF_ERROR(queries.DecodeRadii(request));
    return queries;
  }

  absl::Status DecodeRadii(const v1::WithinRequest& request) {
    radii = {request.radii().data(), static_cast<size_t>(request.radii_size())};
    if (!radii.empty() && request.radius() != 0)
      return FieldError(kInvalidField, "radii", "give them or `radius`, not both");
    if (!radii.empty() && radii.size() != size()) {
      return FieldError(kInvalidField, "radii",
                        fmt::format("there are {} for {} queries", radii.size(), size()));
    }
    for (const double radius : radii) RETURN_IF_ERROR(CheckNotNegative("radii", radius));
    return CheckNotNegative("radius", request.radius());
  }

  // How many queries one search may take. They share its radius.
  size_t GroupSize(const Metric& metric) const {
    return radii.empty() ? SearchGroupSize(metric) : 1;
  }
  double RadiusOf(Row row, double common) const { return radii.empty() ? common : radii[row]; }

  // Finds the stored points. Call it again whenever the snapshot of `read` has changed.
  absl::Status Locate(const ReadContext& read) {
    stored.resize(ids.size());
    for (Row row = 0; row < ids.size(); ++row) {
      ASSIGN_OR_RETURN(stored[row], read.Find("query_ids", ids[row]));
    }
    return absl::OkStatus();
  }

  size_t size() const { return given.size() + ids.size(); }
  Point operator[](Row row) const { return stored.empty() ? given[row] : stored[row].point; }
  // The point to leave out of a query's answer.
  std::optional<PointRef> SelfOf(Row row) const {
    return stored.empty() ? std::nullopt : stored[row].stored;
  }
};

}  // namespace farpoint
