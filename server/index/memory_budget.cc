#include "server/index/memory_budget.h"

#include <fmt/core.h>

#include "proto/errors.h"

namespace farpoint {
namespace {

double Mebibytes(size_t bytes) { return static_cast<double>(bytes) / (1 << 20); }

}  // namespace

absl::Status MemoryBudget::CheckRoomToStore(size_t bytes, size_t join_bytes) const {
  const size_t needed = std::max(stored_ + bytes, join_bytes);
  if (needed <= limit_ / 2) return absl::OkStatus();
  return Error(kAtCapacity,
               fmt::format("with this write, {} would take {:.1f} MiB, over half of the server's "
                           "--max-memory of {:.0f} MiB; delete points or raise it",
                           needed == join_bytes ? "compacting the tree" : "the trees",
                           Mebibytes(needed), Mebibytes(limit_)),
               {{"limit", "max-memory"}});
}

absl::StatusOr<MemoryBudget::Reservation> MemoryBudget::Reserve(size_t bytes) {
  Reservation reservation(working_, bytes);
  if (stored_ + working_ <= limit_) return reservation;
  return Error(
      kAtCapacity,
      fmt::format("this needs {:.1f} MiB of working memory, more than is free under the server's "
                  "--max-memory of {:.0f} MiB",
                  Mebibytes(bytes), Mebibytes(limit_)),
      {{"limit", "max-memory"}});
}

std::shared_ptr<const Segment> MemoryBudget::Charge(std::shared_ptr<const Segment> segment) {
  Reservation reservation(stored_, segment->MemoryBytes());
  const auto owner = std::make_shared<std::pair<std::shared_ptr<const Segment>, Reservation>>(
      std::move(segment), std::move(reservation));
  return {owner, owner->first.get()};
}

}  // namespace farpoint
