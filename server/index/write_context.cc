#include "server/index/write_context.h"

#include "base/errors.h"

namespace farpoint {

bool IsTransient(const absl::Status& failure) {
  return absl::IsUnavailable(failure) || absl::IsCancelled(failure) || absl::IsDataLoss(failure) ||
         (absl::IsResourceExhausted(failure) && MetadataOf(failure)["limit"] != "points");
}

}  // namespace farpoint
