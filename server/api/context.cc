#include "server/api/context.h"

#include <fmt/core.h>
#include <google/protobuf/io/zero_copy_stream_impl_lite.h>

#include <algorithm>

#include "base/errors.h"
#include "server/api/decode.h"
#include "server/query/apply_filter.h"
#include "storage/hash.h"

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
  const absl::Status recent = api.log()->CatchUpLoosely(name, call.stop);
  if ((recent.ok() || absl::IsUnavailable(recent)) && has_version()) return absl::OkStatus();
  return recent.ok() ? api.log()->CatchUp(name, call.stop) : recent;
}

// The hash of a request's binary form, which is the same however the caller encoded it.
uint64_t HashOf(const google::protobuf::Message& request) {
  constexpr size_t kSmallBytes = 64 << 10;
  if (request.ByteSizeLong() <= kSmallBytes) return storage::HashOf(request.SerializeAsString());
  struct Hasher final : google::protobuf::io::CopyingOutputStream {
    bool Write(const void* bytes, int size) override {
      hash.Add({static_cast<const char*>(bytes), static_cast<size_t>(size)});
      return true;
    }
    storage::RunningHash hash;
  } hasher;
  google::protobuf::io::CopyingOutputStreamAdaptor stream(&hasher);
  request.SerializeToZeroCopyStream(&stream);
  stream.Flush();
  return hasher.hash.value();
}

}  // namespace

absl::StatusOr<std::shared_ptr<Tree>> FindTree(const Api& api, const std::string& name,
                                               std::string_view field) {
  RETURN_IF_ERROR(CheckTreeName(field, name));
  return api.catalog().Find(name);
}

WriteContext ContextOf(const WriteContext* origin, const google::protobuf::Message& request,
                       const std::string& request_id, const StopCheck& stop) {
  WriteContext context = origin != nullptr ? *origin : WriteContext();
  context.request_id = request_id;
  if (!request_id.empty() && !context.has_early_rules) context.request_hash = HashOf(request);
  context.stop = stop;
  return context;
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

absl::StatusOr<std::shared_ptr<const View>> ReadContext::ViewOf(const Filter& other) const {
  absl::Status status;
  const auto derive = [&]() -> std::shared_ptr<const View> {
    absl::StatusOr<Snapshot> matching = ApplyFilter(version->snapshot, other, call.stop);
    status = matching.status();
    return status.ok() ? std::shared_ptr<const View>(new View{*std::move(matching)}) : nullptr;
  };
  std::shared_ptr<const View> found =
      version->views.Get(other, api.catalog().memory().caches(), derive);
  RETURN_IF_ERROR(status);
  return found;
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
