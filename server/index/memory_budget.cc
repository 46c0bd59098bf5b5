#include "server/index/memory_budget.h"

#include <fmt/core.h>

#include "proto/errors.h"

namespace farpoint {
namespace {

double Mebibytes(size_t bytes) { return static_cast<double>(bytes) / (1 << 20); }

}  // namespace

absl::Status MemoryBudget::CheckRoomToStore(size_t bytes) const {
  if (stored_ + bytes <= limit_ / 2) return absl::OkStatus();
  return Error(
      kAtCapacity,
      fmt::format("the trees hold {:.1f} MiB, and with this write would pass half of the server's "
                  "--max-memory of {:.0f} MiB; delete points or raise it",
                  Mebibytes(stored_), Mebibytes(limit_)),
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
