// The rows that may answer one query, chosen by their scores. Highway includes this file once for
// each target.
#if defined(FARPOINT_SHORTLIST_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef FARPOINT_SHORTLIST_INL_H_
#undef FARPOINT_SHORTLIST_INL_H_
#else
#define FARPOINT_SHORTLIST_INL_H_
#endif

#include <hwy/contrib/sort/vqsort.h>

#include <algorithm>
#include <bit>
#include <vector>

#include "server/packed/probe-inl.h"
#include "server/route/neighbor.h"

HWY_BEFORE_NAMESPACE();
namespace farpoint::HWY_NAMESPACE {

// A score's bits as an integer. Scores are not negative, so they order as their bits do.
template <typename T>
using Key = hwy::MakeSigned<T>;

template <typename T, size_t kCount>
HWY_INLINE Block<Key<T>, kCount> BitsOf(const Block<T, kCount>& scores) {
  Block<Key<T>, kCount> keys;
  for (size_t v = 0; v < keys.kVectors; ++v)
    keys.vectors[v] = hn::BitCast(Tag<Key<T>>(), scores.vectors[v]);
  return keys;
}

// Puts `first`, `first` + 1 and so on into the low bits of the scores. No two keys are then equal,
// and each names its place and is a lower bound on its score.
template <typename T>
HWY_INLINE Block<Key<T>, kFanout> KeysOf(const Block<T, kFanout>& scores, Key<T> low_bits,
                                         Key<T> first = 0) {
  Block<Key<T>, kFanout> keys = BitsOf(scores);
  const auto places = Block<Key<T>, kFanout>::From(first);
  for (size_t v = 0; v < keys.kVectors; ++v) {
    keys.vectors[v] =
        hn::Or(hn::AndNot(hn::Set(Tag<Key<T>>(), low_bits), keys.vectors[v]), places.vectors[v]);
  }
  return keys;
}

// For each of `own`, how many of `all` are smaller. It is quadratic, but on short lists far quicker
// than comparing with branches.
template <typename Integer>
HWY_INLINE Block<Integer, kFanout> CountSmaller(const Block<Integer, kFanout>& own,
                                                const Integer* all, size_t count) {
  const Tag<Integer> d;
  auto smaller = Block<Integer, kFanout>::All(0);
  for (size_t i = 0; i < count; ++i) {
    const auto other = hn::Set(d, all[i]);
    for (size_t v = 0; v < own.kVectors; ++v) {
      smaller.vectors[v] =
          hn::IfThenElse(hn::Lt(other, own.vectors[v]), hn::Add(smaller.vectors[v], hn::Set(d, 1)),
                         smaller.vectors[v]);
    }
  }
  return smaller;
}

// The candidates of one query, and a bound on the scores of its answer that falls as leaves are
// seen. It keeps its memory from one query to the next.
template <typename T, typename Loosen>
class Shortlist {
 public:
  using Leaf = Block<T, kLeafRows>;

  void Reset(size_t k, T bound, const Loosen& loosen) {
    loosen_ = loosen;
    k_ = k;
    bound_ = bound;
    size_ = 0;
    next_trim_ = k <= kFanout ? 512 : k;
    Lanes::All(kFar).Store(least_);
  }

  // No row of the answer scores more.
  T bound() const { return bound_; }
  // Whether it holds far more rows than it should, since their scores tie.
  bool IsCrowded() const { return size_ > kKeptRows / 4 && size_ / 4 > k_; }

  // Records the scores of the rows that `rows` marks for Tighten(), without listing the rows.
  HWY_INLINE void Record(const Leaf& scores, uint32_t rows) {
    const Leaf live = Leaf::All(kFar).Blend(rows, scores);
    Lanes least = Lanes::Load(least_);
    for (size_t v = 0; v < live.kVectors; ++v) {
      auto& lanes = least.vectors[v % least.kVectors];
      lanes = hn::Min(lanes, live.vectors[v]);
    }
    least.Store(least_);
  }

  // Records them too, and lists those that are within the bound, without a branch on their number.
  // Returns whether there were any.
  HWY_INLINE bool Offer(const Leaf& scores, uint32_t rows, PointRef first) {
    if (size_ + 2 * kLeafRows > scores_.size()) [[unlikely]]
      Grow();
    Record(scores, rows);
    rows &= scores.AtMost(Leaf::All(bound_));
    scores.StoreMarked(rows, &scores_[size_]);
    Block<uint32_t, kLeafRows>::From(first.row).StoreMarked(rows, &rows_[size_]);
    Block<uint32_t, kLeafRows>::All(first.part).Store(&parts_[size_]);
    size_ += hwy::PopCount(rows);
    return rows != 0;
  }

  // Lowers the bound by the recorded scores. Each lane's least score is that of another row, so the
  // k-th of those is at least the k-th of all.
  HWY_INLINE void Tighten() {
    const Lanes least = Lanes::Load(least_);
    if (k_ == 1) {
      bound_ = std::min(bound_, loosen_(least.Min()));
    } else if (k_ <= kFanout) {
      Key<T> bits[kFanout];
      BitsOf(least).Store(bits);
      const uint32_t first_k = CountSmaller(BitsOf(least), bits, kFanout).AtMost(Keys::All(k_ - 1));
      bound_ = std::min(bound_, loosen_(Lanes::All(0).Blend(first_k, least).Max()));
    }
    if (size_ >= next_trim_) [[unlikely]]
      Trim();
  }

  // Lists every row that may be among the k nearest, in nearly the right order.
  HWY_INLINE void Finish(std::vector<Neighbor>& found) {
    if (size_ > kMaxCounted) return FinishLong(found);
    constexpr Key<T> kPlaceBits = kMaxCounted - 1;
    Key<T> keys[kMaxCounted + kFanout];
    size_t count = 0;
    for (size_t first = 0; first < size_; first += kFanout) {
      const Lanes scores = Lanes::Load(&scores_[first]);
      const uint32_t kept = scores.AtMost(Lanes::All(bound_)) &
                            ((uint32_t{1} << std::min(kFanout, size_ - first)) - 1);
      KeysOf(scores, kPlaceBits, first).StoreMarked(kept, keys + count);
      count += hwy::PopCount(kept);
    }
    if (count == 1) return TakeSorted<T>(std::span(keys, count), kPlaceBits, found);
    Key<T> ranks[kMaxCounted];
    Key<T> sorted[kMaxCounted];
    for (size_t first = 0; first < count; first += kFanout)
      CountSmaller(Keys::Load(keys + first), keys, count).Store(ranks + first);
    for (size_t i = 0; i < count; ++i) sorted[ranks[i]] = keys[i];
    TakeSorted<T>(std::span(sorted, count), kPlaceBits, found);
  }

 private:
  using Lanes = Block<T, kFanout>;
  using Keys = Block<Key<T>, kFanout>;
  static constexpr T kFar = std::numeric_limits<T>::infinity();
  static constexpr size_t kMaxCounted = 128;
  static constexpr size_t kKeptRows = 1 << 14;

  HWY_NOINLINE void Grow() {
    const size_t capacity = 2 * (size_ + 2 * kLeafRows);
    scores_.resize(capacity);
    rows_.resize(capacity);
    parts_.resize(capacity);
  }

  // Lowers the bound to the k-th listed score, and drops the rows beyond it. It runs each time the
  // list has grown by half.
  HWY_NOINLINE void Trim() {
    std::vector<T> scores(scores_.begin(), scores_.begin() + size_);
    std::ranges::nth_element(scores, scores.begin() + (k_ - 1));
    bound_ = std::min(bound_, loosen_(scores[k_ - 1]));
    size_t kept = 0;
    for (size_t i = 0; i < size_; ++i) {
      scores_[kept] = scores_[i];
      rows_[kept] = rows_[i];
      parts_[kept] = parts_[i];
      kept += scores_[i] <= bound_ ? 1 : 0;
    }
    size_ = kept;
    next_trim_ = std::max(next_trim_, size_ + size_ / 2);
  }

  // Finish() for a list too long to sort by counting.
  HWY_NOINLINE void FinishLong(std::vector<Neighbor>& found) {
    thread_local const hwy::Sorter sort;
    const auto place_bits = static_cast<int64_t>(std::bit_ceil(size_) - 1);
    keys_.resize(size_);
    size_t count = 0;
    for (size_t place = 0; place < size_; ++place) {
      keys_[count] = (std::bit_cast<int64_t>(double{scores_[place]}) & ~place_bits) | place;
      count += scores_[place] <= bound_ ? 1 : 0;
    }
    sort(keys_.data(), count, hwy::SortAscending());
    TakeSorted<double>(std::span(keys_).first(count), place_bits, found);
    if (scores_.size() > kKeptRows) *this = Shortlist();
  }

  // Writes the rows of the first k keys to `found`, and of any more that may tie with the last.
  template <typename Score>
  HWY_INLINE void TakeSorted(std::span<const Key<Score>> keys, Key<Score> place_bits,
                             std::vector<Neighbor>& found) const {
    size_t count = std::min(k_, keys.size());
    if (count > 0 && count < keys.size()) {
      // After an infinite score, the limit is a NaN and lets all pass.
      const Score limit =
          loosen_(static_cast<T>(std::bit_cast<Score>(keys[count - 1] | place_bits)));
      while (count < keys.size() && !(std::bit_cast<Score>(keys[count] & ~place_bits) > limit))
        ++count;
    }
    found.resize(count);
    for (size_t i = 0; i < count; ++i) {
      found[i].point.part = parts_[keys[i] & place_bits];
      found[i].point.row = rows_[keys[i] & place_bits];
    }
  }

  T least_[kFanout] = {};  // The least score in each lane of the leaves so far.
  Loosen loosen_;
  size_t k_ = 0;
  T bound_ = 0;
  size_t size_ = 0;
  size_t next_trim_ = 0;
  std::vector<T> scores_;
  std::vector<Row> rows_;
  std::vector<uint32_t> parts_;
  std::vector<int64_t> keys_;
};

}  // namespace farpoint::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
