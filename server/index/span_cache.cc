#include "server/index/span_cache.h"

#include <algorithm>

#include "server/builder/segment_builder.h"

namespace farpoint {

namespace {

// Bounds the time that one query can spend on a span, to some tens of milliseconds.
constexpr size_t kMaxSpanRows = 1 << 18;

// Moves the parts that are worth spanning after this many queries out of `rest`.
Snapshot TakeSmallParts(Snapshot& rest, size_t queries) {
  std::ranges::sort(rest.parts, std::greater(), &Part::size);
  Snapshot small{rest.metric, {}};
  for (size_t rows = 0; !rest.parts.empty(); rest.parts.pop_back()) {
    rows += rest.parts.back().size();
    if (rest.parts.back().size() > queries / 2 || rows > kMaxSpanRows) break;
    small.parts.push_back(rest.parts.back());
  }
  return small;
}

// `rest` with one more part that spans `small`, or null if there is no memory or time for that.
std::shared_ptr<const Snapshot> WithSpan(Snapshot rest, const Snapshot& small, CachePool& pool,
                                         const StopCheck& stop) {
  // The table is copied twice on the way.
  const std::optional<Reservation> scratch = pool.TryReserve(2 * small.MemoryBytes());
  if (!scratch) return nullptr;
  Meter meter(rest.metric, stop);
  const absl::StatusOr<std::shared_ptr<Segment>> span = SpanSegments(meter, small);
  if (!span.ok()) return nullptr;
  rest.parts.push_back({CountedAsCache(*span, pool)});
  return std::make_shared<const Snapshot>(std::move(rest));
}

}  // namespace

std::shared_ptr<const Snapshot> SpanCache::Get(const Snapshot& snapshot, size_t queries,
                                               CachePool& pool, const StopCheck& stop) {
  if (snapshot.parts.size() < 2 || !RouteFor(snapshot.metric).spans_segments()) return nullptr;
  if (const size_t total = queries_ += queries; total >= next_review_) {
    if (const std::unique_lock building(build_mutex_, std::try_to_lock); building) {
      next_review_ = 4 * total;
      Snapshot rest = snapshot;
      const Snapshot small = TakeSmallParts(rest, total);
      const std::shared_ptr<const Snapshot> known = Spanned();
      if (rest.parts.size() + 1 < (known ? *known : snapshot).parts.size()) {
        if (std::shared_ptr<const Snapshot> wider = WithSpan(std::move(rest), small, pool, stop)) {
          Cached<const Snapshot> cached = pool.Keep(wider);
          const std::lock_guard lock(mutex_);
          std::swap(spanned_, cached);
          return wider;
        }
      }
    }
  }
  return Spanned();
}

std::shared_ptr<const Snapshot> SpanCache::Spanned() {
  const std::lock_guard lock(mutex_);
  return spanned_.Get();
}

}  // namespace farpoint
