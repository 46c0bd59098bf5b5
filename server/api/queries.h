#pragma once

#include <optional>
#include <vector>

#include "server/api/context.h"
#include "server/api/decode.h"

namespace farpoint {

// The queries of one call: points that it gave, or else stored ones.
struct Queries {
  Column given;
  Column ids;
  std::vector<Site> stored;  // The points of those ids, after Locate().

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
    return queries;
  }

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
