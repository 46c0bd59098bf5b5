#include "server/api/context.h"

#include <fmt/core.h>

#include <algorithm>

#include "base/errors.h"
#include "server/api/decode.h"
#include "server/query/apply_filter.h"

namespace farpoint {

absl::StatusOr<std::shared_ptr<Tree>> FindTree(const Api& api, const std::string& name,
                                               std::string_view field) {
  RETURN_IF_ERROR(CheckTreeName(field, name));
  return api.catalog().Find(name);
}

absl::StatusOr<WriteContext> BeginWrite(const Api& api, const Call& call,
                                        const std::string& request_id) {
  RETURN_IF_ERROR(CheckRequestId(request_id));
  if (api.log() != nullptr) RETURN_IF_ERROR(api.log()->CatchUp(call.stop));
  WriteContext context = call.origin != nullptr ? *call.origin : WriteContext();
  context.request_id = request_id;
  context.stop = call.stop;
  return context;
}

absl::StatusOr<ReadContext> BeginRead(const Api& api, const Call& call, const std::string& name,
                                      const v1::Filter& filter, uint64_t min_version) {
  if (api.log() != nullptr && min_version > 0) {
    // Catch up even if the version is high enough, since it may belong to a tree that was dropped
    // and created again. Only while the log is out of reach is the version alone trusted.
    const absl::Status caught_up = api.log()->CatchUp(call.stop);
    const Catalog::Entry known = api.catalog().Find(name);
    if (!absl::IsUnavailable(caught_up) || !known.ok() ||
        (*known)->Current()->number() < min_version)
      RETURN_IF_ERROR(caught_up);
  }
  ASSIGN_OR_RETURN(std::shared_ptr<Tree> tree, FindTree(api, name));
  std::shared_ptr<const Version> version = tree->Current();
  if (version->number() < min_version) {
    return Error(kVersionNotReached,
                 fmt::format("min_version is {}, but the last write to the tree {} made version {}",
                             min_version, Quote(name), version->number()),
                 {{"field", "min_version"}, {"tree", name}});
  }
  ReadContext read{api, call, std::move(tree), std::move(version)};
  if (filter.conditions().empty()) return read;
  ASSIGN_OR_RETURN(const Filter conditions, DecodeFilter(filter, api.limits()));
  read.view = read.version->views.Get(conditions, [&] {
    return std::shared_ptr<const View>(new View{ApplyFilter(read.version->snapshot, conditions)});
  });
  return read;
}

absl::StatusOr<Site> ReadContext::Find(std::string_view field, Id id) const {
  if (const std::optional<PointRef> point = version->snapshot.Find(id)) {
    return Site{version->snapshot.PointOf(*point), view ? view->snapshot.Find(id) : point};
  }
  const std::string value = DescribeId(id, id_type());
  return Error(
      kPointNotFound,
      fmt::format("{}: the tree {} has no point with the id {}", field, Quote(tree->name()), value),
      {{"field", std::string(field)}, {"value", value}});
}

absl::StatusOr<size_t> ReadContext::CheckK(size_t k) const {
  if (k == 0) return InvalidField("k", "0", "it must be at least 1");
  const size_t count = std::min(k, snapshot().size());
  RETURN_IF_ERROR(CheckLimit("k", count, "max-k", limits().max_k));
  return count;
}

absl::Status ReadContext::CheckResults(size_t count) const {
  return CheckLimit("the number of results", count, "max-results", limits().max_results);
}

}  // namespace farpoint
