// Nearest and Within over packed layouts. The walk gathers every row whose score could make the
// result; canonical distances then pick and order the answer.
#include <algorithm>
#include <bit>
#include <vector>

#include "server/query/search.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "server/query/packed_search.cc"
#include <hwy/cache_control.h>
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

#include "server/query/packed-inl.h"

HWY_BEFORE_NAMESPACE();
namespace farpoint::HWY_NAMESPACE {
namespace {

// The rows that may belong to the result, and the score that no other may exceed.
template <typename T>
class Shortlist {
 public:
  struct Entry {
    T score;
    PointRef point;
  };

  Shortlist(size_t k, T bound) : k_(k), bound_(bound), next_trim_(k), entries_(Scratch()) {}
  ~Shortlist() {
    if (entries_.size() > kKeptEntries) entries_ = std::vector<Entry>();
  }

  T bound() const { return bound_; }

  // Takes the rows of a leaf that `rows` marks, if their scores are within the bound.
  HWY_INLINE void Offer(const Block<T, kLeafRows>& scores, uint32_t rows, PointRef first) {
    using Leaf = Block<T, kLeafRows>;
    rows &= scores.AtMost(Leaf::All(bound_));
    if (rows == 0) return;
    if (k_ == 1) {
      Tighten(Leaf::All(kFar).Blend(rows, scores).Min());
      rows &= scores.AtMost(Leaf::All(bound_));
    }
    if (size_ + kLeafRows > entries_.size()) entries_.resize(2 * (size_ + kLeafRows));
    T lanes[kLeafRows];
    scores.Store(lanes);
    const size_t old_size = size_;
    for (; rows != 0; rows &= rows - 1) {
      const auto lane = static_cast<Row>(std::countr_zero(rows));
      entries_[size_++] = {lanes[lane], {first.part, first.row + lane}};
    }
    if (k_ > kFanout) {
      if (size_ >= next_trim_) Trim();
    } else if (k_ > 1) {
      Rank(old_size);
    }
  }

  std::span<const Entry> Finish() {
    if (k_ > kFanout && size_ > k_) Trim();
    DropPastBound();
    return {entries_.data(), size_};
  }

 private:
  static constexpr T kFar = std::numeric_limits<T>::infinity();
  static constexpr size_t kKeptEntries = 1 << 16;

  static std::vector<Entry>& Scratch() {
    thread_local std::vector<Entry> entries;
    return entries;
  }

  void Tighten(T kth_score) { bound_ = std::min(bound_, Loosen(kth_score)); }

  // Inserts the entries from `first` on into the 16 best scores, without a branch: each place keeps
  // its score, or takes the larger of the new one and that of the place before.
  HWY_INLINE void Rank(size_t first) {
    const Tag<T> d;
    constexpr size_t kLanes = Block<T, kFanout>::kLanes;
    const hn::RebindToSigned<Tag<T>> di;
    const auto rotation =
        hn::IndicesFromVec(d, hn::And(hn::Iota(di, kLanes - 1), hn::Set(di, kLanes - 1)));
    Block<T, kFanout> best = best_;
    for (size_t i = first; i < size_; ++i) {
      const auto score = hn::Set(d, entries_[i].score);
      auto carried = hn::Zero(d);
      for (auto& vector : best.vectors) {
        const auto rotated = hn::TableLookupLanes(vector, rotation);
        vector =
            hn::Min(vector, hn::Max(hn::IfThenElse(hn::FirstN(d, 1), carried, rotated), score));
        carried = rotated;
      }
    }
    best_ = best;
    T sorted[kFanout];
    best.Store(sorted);
    Tighten(sorted[k_ - 1]);
  }

  // For large k: finds the k-th score, each time the list has grown by half.
  HWY_NOINLINE void Trim() {
    const std::span<Entry> entries(entries_.data(), size_);
    const auto kth = entries.begin() + static_cast<ptrdiff_t>(k_ - 1);
    std::ranges::nth_element(entries, kth, {}, &Entry::score);
    Tighten(kth->score);
    DropPastBound();
    next_trim_ = size_ + size_ / 2;
  }

  void DropPastBound() {
    size_t kept = 0;
    for (size_t i = 0; i < size_; ++i) {
      const Entry entry = entries_[i];
      entries_[kept] = entry;
      kept += entry.score <= bound_ ? 1 : 0;
    }
    size_ = kept;
  }

  Block<T, kFanout> best_ = Block<T, kFanout>::All(kFar);
  size_t k_;
  T bound_;
  size_t next_trim_;
  std::vector<Entry>& entries_;
  size_t size_ = 0;
};

// A comparison sort of a short list mostly waits on mispredicted branches. Counting, for each
// neighbor, the smaller distances is quadratic but has none.
constexpr size_t kMaxCountingSort = 256;

void SortNeighbors(const Snapshot& snapshot, std::span<Neighbor> neighbors) {
  const size_t count = neighbors.size();
  if (count < 2) return;
  if (count <= kMaxCountingSort) {
    const hn::ScalableTag<double> d;
    const hn::RebindToSigned<decltype(d)> di;
    constexpr size_t kLanes = hn::MaxLanes(d);
    Neighbor unsorted[kMaxCountingSort];
    double distances[kMaxCountingSort + kLanes];
    int64_t ranks[kMaxCountingSort + kLanes];
    for (size_t i = 0; i < count; ++i) distances[i] = (unsorted[i] = neighbors[i]).distance;
    hn::StoreU(hn::Zero(d), d, distances + count);
    for (size_t i = 0; i < count; i += kLanes) {
      const auto own = hn::LoadU(d, distances + i);
      auto smaller = hn::Zero(di);
      for (size_t j = 0; j < count; ++j) {
        smaller =
            hn::Sub(smaller,
                    hn::VecFromMask(di, hn::RebindMask(di, hn::Lt(hn::Set(d, distances[j]), own))));
      }
      hn::StoreU(smaller, di, ranks + i);
    }
    size_t rank_sum = 0;
    for (size_t i = 0; i < count; ++i) rank_sum += ranks[i];
    // Equal distances share a rank, which lowers the sum.
    if (rank_sum == count * (count - 1) / 2) {
      for (size_t i = 0; i < count; ++i) neighbors[ranks[i]] = unsorted[i];
      return;
    }
    uint16_t tied[kMaxCountingSort] = {};
    for (size_t i = 0; i < count; ++i) neighbors[ranks[i] + tied[ranks[i]]++] = unsorted[i];
    for (size_t rank = 0; rank < count; rank += tied[rank]) {
      if (tied[rank] > 1) std::ranges::sort(neighbors.subspan(rank, tied[rank]), Nearer{snapshot});
    }
    return;
  }
  std::ranges::sort(neighbors, Nearer{snapshot});
}

template <typename Probe>
class PackedSearch {
 public:
  static void Run(Meter& meter, const Snapshot& snapshot, std::span<const Point> queries,
                  const SearchOptions& options, std::span<std::vector<Neighbor>> found) {
    // All walks come first, so that the rows which one lists load during the next.
    for (size_t i = 0; i < queries.size(); ++i) {
      PackedSearch(snapshot.metric, queries[i], options).ListCandidates(meter, snapshot, found[i]);
    }
    for (size_t i = 0; i < queries.size(); ++i) {
      std::vector<Neighbor>& neighbors = found[i];
      for (auto& [distance, point] : neighbors)
        distance = meter.Distance(queries[i], snapshot.PointOf(point));
      SortNeighbors(snapshot, neighbors);
      while (!neighbors.empty() &&
             (neighbors.size() > options.k || neighbors.back().distance > options.max_distance))
        neighbors.pop_back();
    }
  }

 private:
  using T = typename Probe::T;
  using Key = hwy::MakeSigned<T>;

  PackedSearch(const Metric& metric, Point query, const SearchOptions& options)
      : shortlist_(options.k, ScoreBound<T>(metric, options.max_distance)),
        probe_(metric, query),
        box_shrink_(static_cast<T>(ScoreShrink(metric, options.epsilon))) {}

  void ListCandidates(Meter& meter, const Snapshot& snapshot, std::vector<Neighbor>& candidates) {
    for (const Part& part : snapshot.parts) {
      layout_ = &part.layout();
      excluded_ = part.excluded.get();
      VisitNode(layout_->root_level(), 0);
      ++part_;
    }
    meter.Count(leaves_ * kLeafRows);
    const auto entries = shortlist_.Finish();
    candidates.resize(entries.size());
    for (size_t i = 0; i < entries.size(); ++i) {
      candidates[i].point = entries[i].point;
      hwy::Prefetch(snapshot.PointOf(entries[i].point).data());
      hwy::Prefetch(snapshot.IdOf(entries[i].point).data());
    }
  }

  // Visits the children nearest first, while their boxes are within the bound.
  // NOLINTNEXTLINE(misc-no-recursion): a layout has at most seven levels.
  void VisitNode(size_t level, size_t node) {
    const Tag<Key> d;
    constexpr Key kLaneBits = kFanout - 1;
    constexpr Key kDone = std::numeric_limits<Key>::max();
    // Scores are not negative, so they order as their bits do. The lane replaces the lowest four,
    // and one minimum then finds both the nearest child and a lower bound on its score.
    const auto scores = probe_.NearScores(layout_->template Boxes<T>(level, node));
    Block<Key, kFanout> keys;
    for (size_t v = 0; v < keys.kVectors; ++v) {
      keys.vectors[v] = hn::Or(hn::And(hn::BitCast(d, scores.vectors[v]), hn::Set(d, ~kLaneBits)),
                               hn::Iota(d, v * keys.kLanes));
    }
    while (true) {
      const Key key = keys.Min();
      const size_t child = node * kFanout + (key & kLaneBits);
      // Missing children come last. The bits of kDone are a NaN, which fails the comparison.
      const auto score = std::bit_cast<T>(static_cast<Key>(key & ~kLaneBits));
      if (!(score <= shortlist_.bound() * box_shrink_) || child >= layout_->ChildrenBelow(level))
        return;
      for (auto& vector : keys.vectors) {
        vector = hn::IfThenElse(hn::Eq(vector, hn::Set(d, key)), hn::Set(d, kDone), vector);
      }
      if (level > 0) {
        VisitNode(level - 1, child);
      } else {
        ++leaves_;
        shortlist_.Offer(probe_.LeafScores(layout_->template Leaf<T>(child)),
                         layout_->RowsOf(child, excluded_),
                         {part_, static_cast<Row>(child * kLeafRows)});
      }
    }
  }

  Shortlist<T> shortlist_;
  Probe probe_;
  T box_shrink_;
  const PackedLayout* layout_ = nullptr;
  const RowSet* excluded_ = nullptr;
  uint32_t part_ = 0;
  size_t leaves_ = 0;
};

}  // namespace

void SearchOnTarget(Meter& meter, const Snapshot& snapshot, std::span<const Point> queries,
                    const SearchOptions& options, std::span<std::vector<Neighbor>> found) {
  RunWithProbe<PackedSearch>(snapshot.metric, meter, snapshot, queries, options, found);
}

}  // namespace farpoint::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace farpoint {

HWY_EXPORT(SearchOnTarget);

void SearchPacked(Meter& meter, const Snapshot& snapshot, std::span<const Point> queries,
                  const SearchOptions& options, std::span<std::vector<Neighbor>> found) {
  HWY_DYNAMIC_DISPATCH(SearchOnTarget)(meter, snapshot, queries, options, found);
}

}  // namespace farpoint
#endif
