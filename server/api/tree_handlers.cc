// The handlers that manage whole trees.
#include <algorithm>

#include "absl/strings/escaping.h"
#include "absl/strings/strip.h"
#include "base/errors.h"
#include "proto/api_level.h"
#include "server/api/context.h"
#include "server/api/decode.h"
#include "server/api/encode.h"
#include "server/index/verify.h"

namespace farpoint {
namespace {

constexpr int kDefaultPageSize = 100;
constexpr int kMaxPageSize = 1000;
constexpr char kTokenPrefix[] = "after:";

// Returns the name after which a page starts.
absl::StatusOr<std::string> DecodePageToken(const std::string& token) {
  std::string decoded;
  if (token.empty()) return decoded;
  if (!absl::WebSafeBase64Unescape(token, &decoded) || !decoded.starts_with(kTokenPrefix)) {
    return InvalidField("page_token", Quote(token), "it must come from ListTrees");
  }
  return std::string(absl::StripPrefix(decoded, kTokenPrefix));
}

}  // namespace

absl::StatusOr<v1::CreateTreeResponse> Api::CreateTree(const Call& call,
                                                       const v1::CreateTreeRequest& request) const {
  ASSIGN_OR_RETURN(const WriteContext context, BeginWrite(*this, call, request));
  ASSIGN_OR_RETURN(const TreeConfig wanted, DecodeConfig(request.config(), limits()));
  if (log() != nullptr) {
    RETURN_IF_ERROR(catalog_.CheckRoomFor(request.tree()));
    return Replicate<v1::CreateTreeResponse>(*this, request, context);
  }
  ASSIGN_OR_RETURN(const TreeConfig config, catalog_.Create(request.tree(), wanted, context));
  v1::CreateTreeResponse response;
  *response.mutable_tree() = EncodeNewTree(request.tree(), config);
  return response;
}

absl::StatusOr<v1::GetTreeResponse> Api::GetTree(const Call& call,
                                                 const v1::GetTreeRequest& request) const {
  ASSIGN_OR_RETURN(const ReadContext read,
                   PinVersion(*this, call, request.tree(), {}, request.min_version()));
  v1::GetTreeResponse response;
  *response.mutable_tree() = EncodeTree(*read.tree, {read.version, read.hidden_until});
  return response;
}

absl::StatusOr<v1::ListTreesResponse> Api::ListTrees(const Call& /*call*/,
                                                     const v1::ListTreesRequest& request) const {
  RETURN_IF_ERROR(CheckNotNegative("page_size", request.page_size()));
  ASSIGN_OR_RETURN(const std::string after, DecodePageToken(request.page_token()));
  const int page_size =
      request.page_size() == 0 ? kDefaultPageSize : std::min(request.page_size(), kMaxPageSize);
  if (log() != nullptr) log()->AwaitBriefly();
  v1::ListTreesResponse response;
  for (const auto& [name, tree] : catalog_.List(after, page_size + 1)) {
    if (response.trees_size() == page_size) {
      response.set_next_page_token(
          absl::WebSafeBase64Escape(kTokenPrefix + response.trees(page_size - 1).name()));
    } else if (tree.ok()) {
      *response.add_trees() = EncodeTree(**tree, (*tree)->Pin());
    } else {
      v1::Tree& damaged = *response.add_trees();
      damaged.set_name(name);
      damaged.set_state(v1::TREE_STATE_DAMAGED);
    }
  }
  return response;
}

absl::StatusOr<v1::DeleteTreeResponse> Api::DeleteTree(const Call& call,
                                                       const v1::DeleteTreeRequest& request) const {
  ASSIGN_OR_RETURN(const WriteContext context, BeginWrite(*this, call, request));
  if (log() != nullptr) return Replicate<v1::DeleteTreeResponse>(*this, request, context);
  RETURN_IF_ERROR(catalog_.Drop(request.tree(), context));
  return v1::DeleteTreeResponse();
}

absl::StatusOr<v1::CompactTreeResponse> Api::CompactTree(
    const Call& call, const v1::CompactTreeRequest& request) const {
  if (!v1::Refinement_IsValid(request.refinement())) {
    return InvalidField("refinement", std::to_string(request.refinement()),
                        "choose one of the refinements");
  }
  const auto refinement =
      static_cast<Refinement>(std::max(request.refinement(), v1::REFINEMENT_EXACT));
  ASSIGN_OR_RETURN(const std::shared_ptr<Tree> tree, FindTree(*this, request.tree()));
  ASSIGN_OR_RETURN(const uint64_t evaluations, tree->Compact(refinement, call.stop));
  v1::CompactTreeResponse response;
  *response.mutable_tree() = EncodeTree(*tree, tree->Pin());
  response.set_distance_evaluations(evaluations);
  return response;
}

absl::StatusOr<v1::MergeTreesResponse> Api::MergeTrees(const Call& call,
                                                       const v1::MergeTreesRequest& request) const {
  ASSIGN_OR_RETURN(const WriteContext context, BeginWrite(*this, call, request));
  ASSIGN_OR_RETURN(const std::shared_ptr<Tree> tree, FindTree(*this, request.tree()));
  if (request.source_tree() == request.tree()) {
    return InvalidField("source_tree", Quote(request.source_tree()),
                        "a tree cannot be merged into itself");
  }
  if (log() != nullptr) {
    RETURN_IF_ERROR(CheckTreeName("source_tree", request.source_tree()));
    RETURN_IF_ERROR(log()->CatchUp(request.source_tree(), call.stop));
    Reservation room;
    if (const Catalog::Entry source = catalog_.Find(request.source_tree());
        source.ok() && !tree->HasReceipt(context, Receipt::KIND_MERGE)) {
      ASSIGN_OR_RETURN(room, tree->AdmitMerge(*(*source)->Current()));
    }
    return Replicate<v1::MergeTreesResponse>(*this, request, context);
  }
  ASSIGN_OR_RETURN(
      const Receipt receipt,
      tree->MergeFrom([&] { return FindTree(*this, request.source_tree(), "source_tree"); },
                      context));
  v1::MergeTreesResponse response;
  response.set_version(receipt.version());
  response.set_source_version(receipt.source_version());
  response.set_upserted_count(receipt.upserted_count());
  response.set_replaced_count(receipt.removed_count());
  response.set_point_count(receipt.point_count());
  return response;
}

absl::StatusOr<v1::VerifyTreeResponse> Api::VerifyTree(const Call& call,
                                                       const v1::VerifyTreeRequest& request) const {
  ASSIGN_OR_RETURN(const ReadContext read, PinVersion(*this, call, request.tree()));
  ASSIGN_OR_RETURN(const auto reservation, read.Reserve(read.snapshot().MemoryBytes() / 2));
  Meter meter = read.NewMeter();
  ASSIGN_OR_RETURN(const std::vector<uint32_t> depths, Verify(meter, *read.tree, *read.version));
  v1::VerifyTreeResponse response;
  *response.mutable_tree() = EncodeTree(*read.tree, {read.version, read.hidden_until});
  response.set_distance_evaluations(meter.evaluations());
  for (size_t index = 0; index < depths.size(); ++index) {
    const Part& part = read.snapshot().parts[index];
    const Guarantee& guarantee = part.segment->tree().guarantee;
    v1::VerifyTreeResponse::Segment& segment = *response.add_segments();
    segment.set_point_count(part.size());
    segment.set_deleted_count(part.excluded_count());
    segment.set_depth(depths[index]);
    segment.set_guarantee(EncodeGuarantee(guarantee.greedy_factor));
    segment.set_exact_prefix(guarantee.exact_prefix);
    response.set_depth(std::max(response.depth(), segment.depth()));
  }
  return response;
}

// NOLINTNEXTLINE(readability-convert-member-functions-to-static): all handlers are members.
absl::StatusOr<v1::GetServerResponse> Api::GetServer(
    const Call& /*call*/, const v1::GetServerRequest& /*request*/) const {
  v1::GetServerResponse response;
  response.set_api_level(kApiLevel);
  return response;
}

absl::StatusOr<v1::CreateBackupResponse> Api::CreateBackup(
    const Call& call, const v1::CreateBackupRequest& /*request*/) const {
  if (options_.backup_dir.empty())
    return Error(kNotConfigured, "backups are off; start farpointd with --backup-dir");
  ASSIGN_OR_RETURN(const storage::Position position,
                   log() == nullptr ? storage::Position() : log()->StorePosition());
  // While a tree is damaged, keep all older backups and the log: they may be what restores it.
  const bool whole = catalog_.CheckUndamaged().ok();
  ASSIGN_OR_RETURN(
      const storage::BackupInfo backup,
      catalog_.store().BackUp({options_.backup_dir, whole ? options_.backups_kept : 0, call.stop}));
  if (log() != nullptr && whole) log()->BackedUp(position);
  v1::CreateBackupResponse response;
  response.set_backup_id(backup.id);
  response.set_unix_seconds(backup.unix_seconds);
  response.set_size_bytes(backup.bytes);
  return response;
}

}  // namespace farpoint
