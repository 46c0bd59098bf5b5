#include "server/api/context.h"

#include <fmt/core.h>

#include <algorithm>

#include "base/errors.h"
#include "server/api/decode.h"
#include "server/query/apply_filter.h"

namespace farpoint {
namespace {

// Has a replica apply its log until a tree has the version, or the log has no more.
absl::Status AwaitVersion(const Api& api, const Call& call, const std::string& name,
                          uint64_t min_version) {
  const auto has_version = [&] {
    const Catalog::Entry tree = api.catalog().Find(name);
    return tree.ok() && (*tree)->Current()->number() >= min_version;
  };
  // The version alone may be that of a tree that was dropped and created again. It is trusted only
  // while the log is out of reach.
  const absl::Status recent = api.log()->CatchUpLoosely(call.stop);
  if ((recent.ok() || absl::IsUnavailable(recent)) && has_version()) return absl::OkStatus();
  return recent.ok() ? api.log()->CatchUp(call.stop) : recent;
}

}  // namespace

absl::StatusOr<std::shared_ptr<Tree>> FindTree(const Api& api, const std::string& name,
                                               std::string_view field) {
  RETURN_IF_ERROR(CheckTreeName(field, name));
  return api.catalog().Find(name);
}

WriteContext ContextOf(const WriteContext* origin, const std::string& request_id,
                       const StopCheck& stop) {
  WriteContext context = origin != nullptr ? *origin : WriteContext();
  context.request_id = request_id;
  context.stop = stop;
  return context;
}

absl::StatusOr<WriteContext> BeginWrite(const Api& api, const Call& call,
                                        const std::string& request_id) {
  RETURN_IF_ERROR(CheckRequestId(request_id));
  if (api.log() != nullptr) RETURN_IF_ERROR(api.log()->CatchUp(call.stop));
  return ContextOf(call.origin, request_id, call.stop);
}

absl::StatusOr<ReadContext> PinVersion(const Api& api, const Call& call, const std::string& name,
                                       const v1::Filter& filter, uint64_t min_version) {
  ReadContext read{api, call, call.tree};
  if (call.pinned == nullptr) {
    if (api.log() != nullptr && min_version > 0)
      RETURN_IF_ERROR(AwaitVersion(api, call, name, min_version));
    ASSIGN_OR_RETURN(read.tree, FindTree(api, name));
  }
  PinnedVersion pinned = call.pinned != nullptr ? *call.pinned : read.tree->Pin();
  read.version = std::move(pinned.version);
  read.hidden_until = pinned.hidden_until;
  if (read.version->number() < min_version) {
    return Error(kVersionNotReached,
                 fmt::format("min_version is {}, but the last write to the tree {} made version {}",
                             min_version, Quote(name), read.version->number()),
                 {{"field", "min_version"}, {"tree", name}});
  }
  ASSIGN_OR_RETURN(read.filter, read.FilterOf(filter));
  // A new filter takes about a byte for each row, which the pool of caches cannot refuse. A watch
  // goes on regardless.
  constexpr size_t kFewRows = 1 << 14;
  const Snapshot& all = read.version->snapshot;
  if (!filter.conditions().empty() && call.pinned == nullptr) {
    absl::Status room = read.Reserve(0).status();
    if (!room.ok() && all.row_count() > kFewRows && !IsApplied(all, read.filter)) return room;
  }
  return read;
}

absl::StatusOr<Filter> ReadContext::FilterOf(const v1::Filter& given) const {
  absl::StatusOr<Filter> decoded =
      given.conditions().empty() ? Filter() : DecodeFilter(given, tree->config(), limits());
  if (decoded.ok() && hidden_until > 0) decoded->push_back({DueBy{hidden_until}, /*negated=*/true});
  return decoded;
}

absl::StatusOr<Site> ReadContext::Find(std::string_view field, Id id) const {
  if (const std::optional<PointRef> point = version->snapshot.Find(id);
      point && version->snapshot.At(*point).expiry() > hidden_until) {
    return Site{version->snapshot.PointOf(*point), view || spanned ? snapshot().Find(id) : point};
  }
  const std::string value = DescribeId(id, id_type());
  return Error(
      kPointNotFound,
      fmt::format("{}: the tree {} has no point with the id {}", field, Quote(tree->name()), value),
      {{"field", std::string(field)}, {"value", value}});
}

std::shared_ptr<const View> ReadContext::ViewOf(const Filter& other) const {
  return version->views.Get(other, api.catalog().memory().caches(), [&] {
    return std::shared_ptr<const View>(new View{ApplyFilter(version->snapshot, other)});
  });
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
