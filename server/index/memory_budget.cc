#include "server/index/memory_budget.h"

#include <fmt/core.h>

#include "base/errors.h"

namespace farpoint {
namespace {

double Mebibytes(size_t bytes) { return static_cast<double>(bytes) / (1 << 20); }

absl::Status NeverFits(std::string_view what, size_t bytes, size_t limit) {
  return Error(kLimitExceeded,
               fmt::format("this {} alone needs {:.1f} MiB, over half of the server's "
                           "--max-memory of {:.0f} MiB",
                           what, Mebibytes(bytes), Mebibytes(limit)),
               {{"limit", "max-memory"}});
}

template <typename Held>
std::shared_ptr<const Held> CountedIn(std::atomic<size_t>& counter,
                                      std::shared_ptr<const Held> held) {
  MemoryBudget::Reservation reservation(counter, held->MemoryBytes());
  const auto owner =
      std::make_shared<std::pair<std::shared_ptr<const Held>, MemoryBudget::Reservation>>(
          std::move(held), std::move(reservation));
  return {owner, owner->first.get()};
}

}  // namespace

absl::StatusOr<MemoryBudget::Reservation> MemoryBudget::Admit(size_t bytes, size_t join_bytes,
                                                              size_t tree_join_bytes) {
  if (join_bytes > limit_ / 2) return NeverFits("write", join_bytes, limit_);
  Reservation reservation(admitted_, join_bytes);
  const size_t others = admitted_ - join_bytes;
  const size_t stored = stored_ + bytes;
  const size_t needed = std::max(stored, tree_join_bytes + join_bytes) + others;
  if (needed <= limit_ / 2) return reservation;
  return Error(kAtCapacity,
               fmt::format("with this write{}, {} would take {:.1f} MiB, over half of the server's "
                           "--max-memory of {:.0f} MiB; delete points or raise it",
                           others > 0 ? " and those under way" : "",
                           needed == stored + others ? "the trees" : "compacting the tree",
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

absl::StatusOr<MemoryBudget::Reservation> MemoryBudget::ReserveForRequest(size_t bytes) {
  return bytes > limit_ / 2 ? NeverFits("request", bytes, limit_) : Reserve(bytes);
}

std::shared_ptr<const Segment> MemoryBudget::Charge(std::shared_ptr<const Segment> segment) {
  return CountedIn(stored_, std::move(segment));
}

std::shared_ptr<const PointTable> MemoryBudget::Charge(PointTable labels) {
  return CountedIn(stored_, std::make_shared<const PointTable>(std::move(labels)));
}

std::shared_ptr<const Segment> MemoryBudget::ChargeAsWorking(
    std::shared_ptr<const Segment> segment) {
  return CountedIn(working_, std::move(segment));
}

absl::Status OutOfMemory() {
  return Error(kAtCapacity, "the system gave the server no more memory; lower its --max-memory",
               {{"limit", "max-memory"}});
}

}  // namespace farpoint
