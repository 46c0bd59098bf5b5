// The rows that may answer one query, chosen by their scores. Highway includes this file once for
// each target.
#if defined(FARPOINT_SHORTLIST_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef FARPOINT_SHORTLIST_INL_H_
#undef FARPOINT_SHORTLIST_INL_H_
#else
#define FARPOINT_SHORTLIST_INL_H_
#endif

#include <algorithm>
#include <bit>
#include <vector>

#include "server/column/sort_integers.h"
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
template <typename T, size_t kCount>
HWY_INLINE Block<Key<T>, kCount> KeysOf(const Block<T, kCount>& scores, Key<T> low_bits,
                                        Key<T> first = 0) {
  Block<Key<T>, kCount> keys = BitsOf(scores);
  const auto places = Block<Key<T>, kCount>::From(first);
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
      const auto less = hn::Lt(other, own.vectors[v]);
      auto& counts = smaller.vectors[v];
      // Each is one instruction on its targets. As a vector, a true mask is -1.
      counts = HWY_TARGET <= HWY_AVX3 ? hn::IfThenElse(less, hn::Add(counts, hn::Set(d, 1)), counts)
                                      : hn::Sub(counts, hn::VecFromMask(d, less));
    }
  }
  return smaller;
}

// The candidates of one query, and a bound on the scores of its answer that falls as leaves are
// seen. It *holds* the scores of the latest leaves whole, and picks their rows out only at the end,
// under the final bound. When it has no room for more, it *spills* them into a list of rows.
template <typename T, typename Loosen>
class Shortlist {
 public:
  using Leaf = Block<T, kLeafRows>;

  void Reset(size_t k, T bound, const Loosen& loosen) {
    loosen_ = loosen;
    k_ = k;
    bound_ = bound;
    next_trim_ = k <= kFanout ? 512 : k;
    Lanes::All(kFar).Store(least_);
    Clear();
  }
  // Drops the rows, and keeps what their scores say of the bound.
  void Clear() {
    size_ = 0;
    held_count_ = 0;
    spilled_.clear();
  }

  // No row of the answer scores more.
  T bound() const { return bound_; }
  // Whether it has far more rows than it should, since their scores tie.
  bool IsCrowded() const { return size_ > kCrowd && size_ / 4 > k_; }

  // Records the scores of the rows that `rows` marks for Tighten(), and keeps those that are within
  // the bound. Returns whether there were any.
  HWY_INLINE bool Offer(const Leaf& scores, uint32_t rows, PointRef first) {
    scores.Store(held_scores_[held_count_]);
    Record(rows == ~uint32_t{0} ? scores : Leaf::All(kFar).Blend(rows, scores));
    rows &= scores.AtMost(Leaf::All(bound_));
    held_[held_count_] = {first, rows};
    held_count_ += rows != 0 ? 1 : 0;
    size_ += hwy::PopCount(rows);
    if (held_count_ == kMaxHeld) [[unlikely]]
      Spill();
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
    if (k_ > kFanout && size_ > k_ && size_ - k_ > k_ / 4) Trim();
    if (!spilled_.empty()) return FinishSpilled(found);
    if (k_ == 1 && FinishSole(found)) return;
    constexpr Key<T> kPlaceBits = kMaxHeld * kLeafRows - 1;
    Key<T> keys[kMaxHeld * kLeafRows];
    size_t count = 0;
    for (size_t leaf = 0; leaf < held_count_; ++leaf) {
      const uint32_t rows = HeldWithin(leaf, bound_);
      KeysOf(Leaf::Load(held_scores_[leaf]), kPlaceBits, leaf * kLeafRows)
          .StoreMarked(rows, keys + count);
      count += hwy::PopCount(rows);
    }
    Key<T> sorted[kMaxCounted];
    TakeSorted<T>(Sort(std::span(keys, count), sorted), kPlaceBits, found,
                  [&](size_t place) { return held_[place / kLeafRows].At(place % kLeafRows); });
  }

 private:
  using Lanes = Block<T, kFanout>;
  using Keys = Block<Key<T>, kFanout>;
  static constexpr T kFar = std::numeric_limits<T>::infinity();
  static constexpr size_t kMaxHeld = 32;
  static constexpr size_t kMaxCounted = 128;
  static constexpr size_t kCrowd = 1 << 12;

  struct HeldLeaf {
    PointRef At(Row offset) const { return {first.part, first.row + offset}; }

    PointRef first;
    uint32_t rows;
  };
  struct Candidate {
    T score;
    PointRef point;
  };

  HWY_INLINE void Record(const Leaf& scores) {
    Lanes least = Lanes::Load(least_);
    for (size_t v = 0; v < scores.kVectors; ++v) {
      auto& lanes = least.vectors[v % least.kVectors];
      lanes = hn::Min(lanes, scores.vectors[v]);
    }
    least.Store(least_);
  }

  HWY_NOINLINE void Spill() {
    size_t at = spilled_.size();
    spilled_.resize(size_);
    for (size_t leaf = 0; leaf < held_count_; ++leaf) {
      for (uint32_t rows = held_[leaf].rows; rows != 0; rows &= rows - 1) {
        const int offset = std::countr_zero(rows);
        spilled_[at++] = {held_scores_[leaf][offset], held_[leaf].At(offset)};
      }
    }
    held_count_ = 0;
  }

  HWY_INLINE uint32_t HeldWithin(size_t leaf, T limit) const {
    return held_[leaf].rows & Leaf::Load(held_scores_[leaf]).AtMost(Leaf::All(limit));
  }
  HWY_INLINE size_t CountWithin(T limit) const {
    size_t count = 0;
    for (size_t leaf = 0; leaf < held_count_; ++leaf)
      count += hwy::PopCount(HeldWithin(leaf, limit));
    for (const Candidate& row : spilled_) count += row.score <= limit ? 1 : 0;
    return count;
  }

  // Returns a score that at least k rows do not exceed, and few more unless they tie. It bisects
  // the bits of the scores, after coming down from the highest in growing steps. Counting takes a
  // leaf at a time, where a selection would mispredict a branch for every other row.
  HWY_INLINE T NearlyKthScore() const {
    T most = 0;
    for (size_t leaf = 0; leaf < held_count_; ++leaf)
      most = std::max(most, Leaf::Load(held_scores_[leaf]).Max());
    for (const Candidate& row : spilled_) most = std::max(most, row.score);
    Key<T> low = -1;
    auto high = std::bit_cast<Key<T>>(std::min(most, bound_));
    Key<T> step = Key<T>{1} << (std::numeric_limits<T>::digits - 1);  // Halves a score.
    for (size_t count = size_; count > k_ + k_ / 8 && high - low > 1;) {
      const Key<T> middle = high - std::min(step, (high - low) / 2);
      step = 2 * (high - middle);
      if (const size_t within = CountWithin(std::bit_cast<T>(middle)); within < k_) {
        low = middle;
      } else {
        high = middle;
        count = within;
      }
    }
    return std::bit_cast<T>(high);
  }

  // Lowers the bound to that score, and drops the rows beyond it. It runs each time the list has
  // grown by half, and at the end.
  HWY_NOINLINE void Trim() {
    bound_ = std::min(bound_, loosen_(NearlyKthScore()));
    size_ = 0;
    for (const Candidate row : spilled_) {
      spilled_[size_] = row;
      size_ += row.score <= bound_ ? 1 : 0;
    }
    spilled_.resize(size_);
    for (size_t leaf = 0; leaf < held_count_; ++leaf) {
      held_[leaf].rows = HeldWithin(leaf, bound_);
      size_ += hwy::PopCount(held_[leaf].rows);
    }
    next_trim_ = std::max(next_trim_, size_ + size_ / 2);
  }

  // Lists the only row within the bound, which needs no sorting. Returns false unless there is
  // exactly one.
  HWY_INLINE bool FinishSole(std::vector<Neighbor>& found) const {
    size_t count = 0;
    size_t place = 0;  // A sum, so that no branch depends on the scores.
    for (size_t leaf = 0; leaf < held_count_; ++leaf) {
      const uint32_t rows = HeldWithin(leaf, bound_);
      count += hwy::PopCount(rows);
      place += (leaf * kLeafRows + std::countr_zero(rows)) * hwy::PopCount(rows);
    }
    if (count != 1) return false;
    found.resize(1);
    found[0].point = held_[place / kLeafRows].At(place % kLeafRows);
    return true;
  }

  HWY_NOINLINE void FinishSpilled(std::vector<Neighbor>& found) {
    Spill();
    const std::vector<Candidate> rows = std::move(spilled_);
    const auto place_bits = static_cast<int64_t>(std::bit_ceil(size_) - 1);
    std::vector<int64_t> keys(size_);
    size_t count = 0;
    for (size_t place = 0; place < size_; ++place) {
      const double score = rows[place].score;
      keys[count] = (std::bit_cast<int64_t>(score) & ~place_bits) | place;
      count += score <= bound_ ? 1 : 0;
    }
    TakeSorted<double>(SortIntegers(std::span(keys).first(count)), place_bits, found,
                       [&](size_t place) { return rows[place].point; });
  }

  // Sorts keys that all differ. Few are ranked by counting, and go to `room`.
  static HWY_INLINE std::span<Key<T>> Sort(std::span<Key<T>> keys, Key<T>* room) {
    if (keys.size() == 1) return keys;
    if (keys.size() > kMaxCounted) return SortIntegers(keys);
    Key<T> ranks[kMaxCounted];
    for (size_t first = 0; first < keys.size(); first += kFanout)
      CountSmaller(Keys::Load(&keys[first]), keys.data(), keys.size()).Store(ranks + first);
    for (size_t i = 0; i < keys.size(); ++i) room[ranks[i]] = keys[i];
    return {room, keys.size()};
  }

  // Writes the rows of the first k keys to `found`, and of any more that may tie with the last.
  template <typename Score>
  HWY_INLINE void TakeSorted(std::span<const Key<Score>> keys, Key<Score> place_bits,
                             std::vector<Neighbor>& found, auto point_at) const {
    size_t count = std::min(k_, keys.size());
    if (count > 0 && count < keys.size()) {
      // After an infinite score, the limit is a NaN and lets all pass.
      const Score limit =
          loosen_(static_cast<T>(std::bit_cast<Score>(keys[count - 1] | place_bits)));
      while (count < keys.size() && !(std::bit_cast<Score>(keys[count] & ~place_bits) > limit))
        ++count;
    }
    found.resize(count);
    for (size_t i = 0; i < count; ++i) found[i].point = point_at(keys[i] & place_bits);
  }

  // Reset() sets these. A search makes a whole group of lists, so none is zeroed first.
  HWY_ALIGN T least_[kFanout];  // The least score in each lane of the leaves so far.
  Loosen loosen_;
  size_t k_;
  T bound_;
  size_t size_;  // The rows held and spilled.
  size_t next_trim_;
  size_t held_count_;
  std::vector<Candidate> spilled_;
  HeldLeaf held_[kMaxHeld];
  HWY_ALIGN T held_scores_[kMaxHeld][kLeafRows];
};

}  // namespace farpoint::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
