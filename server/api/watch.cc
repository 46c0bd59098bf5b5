#include "server/api/watch.h"

#include <utility>

#include "absl/cleanup/cleanup.h"
#include "storage/hash.h"

namespace farpoint {

namespace {

absl::Status Add(const Api& api, v1::WatchResponse chunk, bool last, Watch::Change& change) {
  ASSIGN_OR_RETURN(change.memory.emplace_back(),
                   api.catalog().memory().Reserve(2 * chunk.ByteSizeLong()));
  chunk.set_partial(!last);
  change.chunks.push_back(std::move(chunk));
  return absl::OkStatus();
}

}  // namespace

Watch::Watch(v1::WatchRequest request, std::function<void()> wake)
    : request_(std::move(request)), wake_(std::move(wake)) {}

absl::StatusOr<std::optional<Watch::Change>> Watch::Next(const Api& api, const StopCheck& stop) {
  Call call{.stop = stop, .tree = tree_};
  const absl::Cleanup unpin = [this] { pinned_.version = nullptr; };
  if (follower_) {
    pinned_.version = follower_->Next(version_);
    // After that call, so that news of these two cannot come between it and them unheard.
    if (tree_->dropped()) return TreeNotFound(tree_->name());
    if (PinnedVersion now = tree_->Pin(); now.hidden_until != pinned_.hidden_until)
      pinned_ = std::move(now);
    if (!pinned_.version) return std::nullopt;
    call.pinned = &pinned_;
  }
  Change change;
  RETURN_IF_ERROR(Evaluate(api, call, change));
  version_ = pinned_.version->number();
  return change;
}

// On the first call: finds the tree, follows it, and pins its version.
absl::Status Watch::Begin(const Api& api, Call& call, const auto& query) {
  if (follower_) return absl::OkStatus();
  ASSIGN_OR_RETURN(const ReadContext read,
                   PinVersion(api, call, query.tree(), {}, query.min_version()));
  call.tree = tree_ = read.tree;
  follower_.emplace(tree_->feed(), wake_);
  pinned_ = tree_->Pin();  // The feed has all later versions.
  call.pinned = &pinned_;
  return absl::OkStatus();
}

absl::Status Watch::Evaluate(const Api& api, Call& call, Change& change) {
  using Response = v1::WatchResponse;
  if (request_.has_prefix())
    return Reorder(api, call, &Api::Prefix, *request_.mutable_prefix(), &Response::mutable_prefix,
                   change);
  if (request_.has_net())
    return Reorder(api, call, &Api::Net, *request_.mutable_net(), &Response::mutable_net, change);
  if (request_.has_kcenter())
    return Reorder(api, call, &Api::KCenter, *request_.mutable_kcenter(),
                   &Response::mutable_kcenter, change);
  if (!request_.has_within())
    return Error(kInvalidField, "a watch needs `within`, `prefix`, `net` or `kcenter`");
  RETURN_IF_ERROR(Begin(api, call, request_.within()));
  ASSIGN_OR_RETURN(ReadContext read, PinForQuery(api, call, request_.within()));
  return fences_.Advance(
      read, [&](const Response& chunk, bool last) { return Add(api, chunk, last, change); });
}

// Runs the query again, which mostly carries a cached order over, and keeps the answer if it is
// new.
template <typename Request, typename Response>
absl::Status Watch::Reorder(const Api& api, Call& call, StreamHandler<Request, Response> handler,
                            Request& query, Response* (v1::WatchResponse::*field)(),
                            Change& change) {
  query.mutable_options()->clear_approximate();
  query.mutable_options()->clear_progressive();
  RETURN_IF_ERROR(Begin(api, call, query));
  uint64_t hash = 0;
  RETURN_IF_ERROR((api.*handler)(call, query, [&](const Response& answer, bool last) {
    v1::WatchResponse chunk;
    Response& own = *(chunk.*field)() = answer;
    own.clear_version();
    own.clear_distance_evaluations();
    hash = storage::HashOf(own.SerializeAsString(), hash);
    own.set_version(answer.version());
    chunk.set_version(answer.version());
    return Add(api, std::move(chunk), last, change);
  }));
  if (std::exchange(order_hash_, hash) == hash) change = {};
  return absl::OkStatus();
}

}  // namespace farpoint
