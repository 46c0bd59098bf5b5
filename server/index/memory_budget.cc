#include "server/index/memory_budget.h"

#include <fmt/core.h>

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
  Reservation reservation(admitted_, join_bytes);
  const size_t others = admitted_ - join_bytes;
  const size_t stored = stored_ + bytes;
  const size_t needed = std::max(stored, tree_join_bytes + join_bytes) + others;
  if (needed <= options_.room / 2) return reservation;
  return Error(kAtCapacity,
               fmt::format("with this write{}, {} would take {:.1f} MiB, over {}; delete points or "
                           "raise it",
                           others > 0 ? " and those under way" : "",
                           needed == stored + others ? "the trees" : "compacting the tree",
                           Mebibytes(needed), DescribeHalf()),
               {{"limit", "max-memory"}});
}

absl::StatusOr<Reservation> MemoryBudget::Reserve(size_t bytes) {
  if (bytes <= Beyond(options_.room, stored_ + working_)) {  // Or else it would evict in vain.
    Reservation reservation(working_, bytes);
    if (bytes >= kMeasuredBytes || (uncounted_ > 0 && Clock::now() > stale_at_.load()))
      Measure(bytes, /*trims=*/false);
    // What seems to be in the way may have been freed.
    if (uncounted_ > 0 && counted_bytes() + uncounted_ > options_.room)
      Measure(bytes, /*trims=*/true);
    caches_.Shrink();
    if (counted_bytes() + uncounted_ <= options_.room) return reservation;
  }
  return Error(
      kAtCapacity,
      fmt::format("this needs {:.1f} MiB of working memory, more than is free under the "
                  "server's --max-memory of {:.0f} MiB: trees take {:.0f}, other calls and "
                  "merges {:.0f}, and all else {:.0f}",
                  Mebibytes(bytes), Mebibytes(limit()), Mebibytes(stored_), Mebibytes(working_),
                  Mebibytes(limit() - options_.room + caches_.bytes() + uncounted_)),
      {{"limit", "max-memory"}});
}

absl::StatusOr<Reservation> MemoryBudget::ReserveForRequest(size_t bytes) {
  return bytes > options_.room / 2 ? NeverFits("request", bytes) : Reserve(bytes);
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
                           DescribeHalf()),
               {{"limit", "max-memory"}});
}

std::string MemoryBudget::DescribeHalf() const {
  return fmt::format("the {:.1f} MiB allowed under the server's --max-memory of {:.0f} MiB",
                     Mebibytes(options_.room / 2), Mebibytes(limit()));
}

}  // namespace farpoint
