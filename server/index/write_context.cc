#include "server/index/write_context.h"

#include <utility>

#include "base/errors.h"

namespace farpoint {

absl::StatusOr<std::optional<Receipt>> WriteContext::FindEarlier(storage::Store& store,
                                                                 const std::string& key,
                                                                 Receipt::Kind kind) const {
  if (request_id.empty()) return std::nullopt;
  ASSIGN_OR_RETURN(std::optional<Receipt> receipt, store.FindReceipt(key, unix_seconds()));
  if (!receipt) return std::nullopt;
  return RepeatReply(*receipt, request_id, kind);
}

void WriteContext::Stamp(storage::Batch& batch, std::string key, Receipt& receipt) const {
  receipt.set_unix_seconds(unix_seconds());
  for (const auto& [stream, position] : positions) batch.PutPosition(stream, position);
  if (!request_id.empty()) batch.PutReceipt(std::move(key), receipt);
}

absl::StatusOr<Receipt> RepeatReply(const Receipt& earlier, std::string_view request_id,
                                    Receipt::Kind kind) {
  if (earlier.kind() == kind) return earlier;
  return InvalidField("request_id", Quote(request_id),
                      "another kind of write to this tree has used it");
}

bool IsTransient(const absl::Status& failure) {
  return absl::IsUnavailable(failure) || absl::IsCancelled(failure) || absl::IsDataLoss(failure) ||
         (absl::IsResourceExhausted(failure) && MetadataOf(failure)["limit"] != "points");
}

}  // namespace farpoint
