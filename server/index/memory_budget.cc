#include "server/index/memory_budget.h"

#include <fmt/core.h>

#include <algorithm>
#include <thread>

#include "base/errors.h"

namespace farpoint {
namespace {

// Beside the work that takes so many bytes, a measurement costs nothing.
constexpr size_t kMeasuredBytes = 256 << 10;

double Mebibytes(size_t bytes) { return static_cast<double>(bytes) / (1 << 20); }

size_t Beyond(size_t bytes, size_t allowed) { return std::max(bytes, allowed) - allowed; }

}  // namespace

absl::StatusOr<Reservation> MemoryBudget::Admit(size_t bytes, size_t join_bytes,
                                                size_t tree_join_bytes) {
  if (join_bytes > options_.room / 2) return NeverFits("write", join_bytes);
  return AdmitWithin(options_.room / 2, std::max<size_t>(stored_, compacted_), bytes, join_bytes,
                     tree_join_bytes);
}

absl::StatusOr<Reservation> MemoryBudget::AdmitRewrite(size_t bytes, size_t join_bytes,
                                                       size_t tree_join_bytes) {
  if (bytes > 0)
    return AdmitWithin(options_.room / 16 * 9, compacted_, bytes, join_bytes, tree_join_bytes);
  return AdmitWithin(options_.room / 4 * 3, std::min<size_t>(stored_, compacted_), 0, 0, 0);
}

absl::StatusOr<Reservation> MemoryBudget::AdmitWithin(size_t most, size_t trees, size_t bytes,
                                                      size_t join_bytes, size_t tree_join_bytes) {
  Reservation reservation(admitted_, join_bytes);
  const size_t others = bytes == 0 ? 0 : admitted_ - join_bytes;
  const size_t needed = std::max(trees + bytes, tree_join_bytes + join_bytes) + others;
  if (needed <= most) return reservation;
  return Error(kAtCapacity,
               fmt::format("with this write{}, {} would take {:.1f} MiB, over {}; delete points or "
                           "raise it",
                           others > 0 ? " and those under way" : "",
                           needed == trees + bytes + others ? "the trees" : "compacting the tree",
                           Mebibytes(needed), Describe(most)),
               {{"limit", "max-memory"}});
}

absl::StatusOr<Reservation> MemoryBudget::Reserve(size_t bytes, size_t most) {
  if (bytes <= Beyond(most, stored_ + working_)) {  // Or else it would evict in vain.
    Reservation reservation(working_, bytes);
    if (bytes >= kMeasuredBytes || (uncounted_ > 0 && Clock::now() > stale_at_.load()))
      Measure(bytes, /*trims=*/false);
    // What seems to be in the way may have been freed.
    if (uncounted_ > 0 && counted_bytes() + uncounted_ > most) Measure(bytes, /*trims=*/true);
    caches_.Shrink();
    if (counted_bytes() + uncounted_ <= most) return reservation;
  }
  return NoRoomFor(bytes);
}

absl::Status MemoryBudget::NoRoomFor(size_t bytes) const {
  return Error(
      kAtCapacity,
      fmt::format("this needs {:.1f} MiB of working memory, more than is free under the "
                  "server's --max-memory of {:.0f} MiB: trees take {:.0f}, other calls and "
                  "merges {:.0f}, and all else {:.0f}; try again later, or in smaller parts",
                  Mebibytes(bytes), Mebibytes(limit()), Mebibytes(stored_), Mebibytes(working_),
                  Mebibytes(limit() - options_.room + caches_.bytes() + uncounted_)),
      {{"limit", "max-memory"}});
}

size_t MemoryBudget::MostForUpkeep(size_t bytes) const {
  const size_t allowed = bytes <= overdraft() / 4 ? overdraft() : 0;
  return options_.room + std::min(allowed, SIZE_MAX - options_.room);
}

absl::StatusOr<Reservation> MemoryBudget::ReserveForUpkeep(size_t bytes) {
  return Reserve(bytes, MostForUpkeep(bytes));
}

absl::Status MemoryBudget::CheckCouldReserve(size_t bytes) const {
  return stored_ + bytes <= MostForUpkeep(bytes) ? absl::OkStatus() : NoRoomFor(bytes);
}

absl::StatusOr<Reservation> MemoryBudget::ReserveForRequest(size_t bytes) {
  return bytes > options_.room / 2 ? NeverFits("request", bytes) : ReserveForUpkeep(bytes);
}

Reservation MemoryBudget::AwaitRoom(size_t bytes, const StopCheck& stop,
                                    std::optional<Reservation>& turn) {
  while (!turn && bytes > overdraft() / 4) {
    turn.emplace(turns_, 1);
    if (absl::StatusOr<Reservation> room = Reserve(bytes); room.ok()) return *std::move(room);
    if (turns_ == 1 || (stop && !stop().ok())) break;
    turn.reset();
    std::this_thread::sleep_for(std::chrono::milliseconds(20));
  }
  return Hold(bytes);
}

std::shared_ptr<const Segment> MemoryBudget::Charge(std::shared_ptr<const Segment> segment) {
  segment->CacheIn(caches_);
  Reservation room(stored_, segment->MemoryBytes());
  return Counted(std::move(segment), std::move(room));
}

std::shared_ptr<const PointTable> MemoryBudget::Charge(PointTable labels) {
  Reservation room(stored_, labels.MemoryBytes());
  return Counted(std::make_shared<const PointTable>(std::move(labels)), std::move(room));
}

// The other half is for requests to arrive in.
size_t MemoryBudget::CacheCapacity() const {
  const size_t left = Beyond(options_.room, stored_ + working_);
  return std::min(left / 2, Beyond(left, uncounted_));
}

bool MemoryBudget::IsOverdrawn() const {
  return Beyond(counted_bytes(), options_.room) > 2 * overdraft();
}

// `untouched_bytes` are counted, but not yet in use.
void MemoryBudget::Measure(size_t untouched_bytes, bool trims) {
  if (!options_.measure) return;
  stale_at_ = Clock::now() + std::chrono::milliseconds(100);
  const size_t before = counted_bytes();
  const size_t resident = options_.measure(trims);
  uncounted_ = Beyond(resident + untouched_bytes, std::max(before, counted_bytes()));
}

absl::Status MemoryBudget::NeverFits(std::string_view what, size_t bytes) const {
  return Error(kLimitExceeded,
               fmt::format("this {} alone needs {:.1f} MiB, over {}", what, Mebibytes(bytes),
                           Describe(options_.room / 2)),
               {{"limit", "max-memory"}});
}

std::string MemoryBudget::Describe(size_t allowed) const {
  return fmt::format("the {:.1f} MiB allowed under the server's --max-memory of {:.0f} MiB",
                     Mebibytes(allowed), Mebibytes(limit()));
}

}  // namespace farpoint
