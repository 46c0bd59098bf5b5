// How handlers reach a tree, to read it or to write it.
#pragma once

#include <memory>
#include <string>

#include "server/api/api.h"
#include "server/api/decode.h"
#include "server/api/encode.h"

namespace farpoint {

absl::StatusOr<std::shared_ptr<Tree>> FindTree(const Api& api, const std::string& name,
                                               std::string_view field = "tree");

// `origin` is null for a write from a caller.
WriteContext ContextOf(const WriteContext* origin, const google::protobuf::Message& request,
                       const std::string& request_id, const StopCheck& stop);

// Checks the request's tree and id, and makes the write's context. A replica also catches up with
// the log, so that it checks the write against the tree as it is.
absl::StatusOr<WriteContext> BeginWrite(const Api& api, const Call& call, const auto& request) {
  RETURN_IF_ERROR(CheckTreeName("tree", request.tree()));
  RETURN_IF_ERROR(CheckRequestId(request.request_id()));
  if (api.log() != nullptr) RETURN_IF_ERROR(api.log()->CatchUp(request.tree(), call.stop));
  return ContextOf(call.origin, request, request.request_id(), call.stop);
}

// Appends a write that has passed its checks to the log, and returns this replica's reply to it.
template <typename Response>
absl::StatusOr<Response> Replicate(const Api& api, const auto& request,
                                   const WriteContext& context) {
  Response response;
  RETURN_IF_ERROR(api.log()->Append(request.tree(), request, context.stop, response));
  return response;
}

// What a query reads: one version of a tree, under the query's filter.
struct ReadContext {
  const Api& api;
  const Call& call;
  std::shared_ptr<const Tree> tree;
  std::shared_ptr<const Version> version;
  std::shared_ptr<const View> view;  // Null without a filter, and before Narrow().
  Filter filter;
  std::shared_ptr<const Snapshot> spanned;  // See ExpectSearches().
  int64_t hidden_until = 0;                 // See PinnedVersion.
  bool include_points = false;
  bool include_tags = false;

  const Snapshot& snapshot() const {
    return spanned ? *spanned : view ? view->snapshot : version->snapshot;
  }
  // Leaves only the points that match the filter in snapshot().
  absl::Status Narrow() {
    if (filter.empty()) return absl::OkStatus();
    ASSIGN_OR_RETURN(view, ViewOf(filter));
    spanned = nullptr;
    return absl::OkStatus();
  }
  // Says that the call is this many Nearest or Within queries, and nothing else. snapshot() may
  // then become one that is quicker to search, so it comes before any point is looked up.
  void ExpectSearches(size_t count) {
    spanned = (view ? view->spans : version->spans)
                  .Get(snapshot(), count, api.catalog().memory().caches(), call.stop);
  }
  std::shared_ptr<OrderCache> orders() const { return tree->OrdersFor(filter); }
  IdType id_type() const { return tree->config().id_type; }
  const Limits& limits() const { return api.limits(); }
  Meter NewMeter() const { return Meter(tree->metric(), call.stop); }
  absl::StatusOr<Reservation> Reserve(size_t bytes) const {
    return api.catalog().memory().Reserve(bytes);
  }

  // The point with this id, or POINT_NOT_FOUND. One that the filter excludes is a site from
  // outside.
  absl::StatusOr<Site> Find(std::string_view field, Id id) const;
  // Decodes a filter for this tree. The result also leaves out the points that are overdue.
  absl::StatusOr<Filter> FilterOf(const v1::Filter& given) const;
  // The points of the version that match another filter.
  absl::StatusOr<std::shared_ptr<const View>> ViewOf(const Filter& other) const;
  // Returns how many results a request for `k` yields. Fails if k is 0 or that is over the limit.
  absl::StatusOr<size_t> CheckK(size_t k) const;
  absl::Status CheckResults(size_t count) const;

  template <typename Response>
  Response NewChunk() const {
    Response chunk;
    chunk.set_version(version->number());
    return chunk;
  }

  // Appends a point's id to the rows of a reply, with what else was asked for. Returns at least
  // its size on the wire.
  size_t AddRow(PointRef point, auto& rows) const {
    size_t bytes = AddId(snapshot().IdOf(point), id_type(), *rows.mutable_ids());
    if (include_points)
      bytes += AddPoint(snapshot().PointOf(point), tree->metric(), *rows.mutable_points());
    if (include_tags) bytes += AddTags(snapshot(), point, version->record, *rows.mutable_tags());
    return bytes;
  }
};

// Pins the current version of a tree, which must be `min_version` or later. It decodes the filter,
// but leaves it to the caller to apply.
absl::StatusOr<ReadContext> PinVersion(const Api& api, const Call& call, const std::string& name,
                                       const v1::Filter& filter = {}, uint64_t min_version = 0);

// PinVersion() with the fields that all query requests share.
absl::StatusOr<ReadContext> PinForQuery(const Api& api, const Call& call, const auto& request) {
  ASSIGN_OR_RETURN(ReadContext read,
                   PinVersion(api, call, request.tree(), request.filter(), request.min_version()));
  read.tree->NoteQuery();
  if constexpr (requires { request.include_points(); })
    read.include_points = request.include_points();
  if constexpr (requires { request.include_tags(); }) read.include_tags = request.include_tags();
  return read;
}

// The same, with the filter applied.
absl::StatusOr<ReadContext> BeginQuery(const Api& api, const Call& call, const auto& request) {
  absl::StatusOr<ReadContext> read = PinForQuery(api, call, request);
  if (read.ok()) RETURN_IF_ERROR(read->Narrow());
  return read;
}

}  // namespace farpoint
