// Nearest and Within over packed layouts. The walk gathers every row whose score could make the
// result; canonical distances then pick and order the answer.
//
// A depth-first walk mostly waits, on mispredicted branches and on memory. So a group of queries
// advances together and level by level, in steps that do not depend on one another. Each query
// first *dives* to one leaf for a bound, and then *sweeps* the nodes beside its trail that lie
// within it. Only one whose sweep grows too wide walks depth first. A lone query sweeps many parts
// together instead.
#include <algorithm>
#include <array>
#include <bit>
#include <new>
#include <vector>

#include "server/column/prefetch.h"
#include "server/packed/route.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "server/packed/search.cc"
#include <hwy/cache_control.h>
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "server/packed/ranking-inl.h"
#include "server/packed/shortlist-inl.h"

HWY_BEFORE_NAMESPACE();
namespace farpoint::HWY_NAMESPACE {
namespace {

constexpr uint32_t kGroup = PackedRoute::kSearchGroup;
constexpr size_t kMaxSweep = 64;  // Children of one level, for one query.

// The nodes or leaves of one level that are to be visited, each for one query.
struct Frontier {
  uint32_t NodeAt(size_t i) const { return visits[i] / kGroup; }
  uint32_t QueryAt(size_t i) const { return visits[i] % kGroup; }

  // Adds the marked children of a node.
  HWY_INLINE void Add(uint32_t query, uint32_t node, uint32_t children) {
    Block<uint32_t, kFanout>::From<kGroup>(node * kFanout * kGroup + query)
        .StoreMarked(children, visits + size);
    size += hwy::PopCount(children);
  }
  // Removes the visits of the marked queries.
  void Remove(uint32_t queries) {
    size_t kept = 0;
    for (size_t i = 0; i < size; ++i) {
      visits[kept] = visits[i];
      kept += (~queries >> QueryAt(i)) & 1;
    }
    size = kept;
  }

  uint32_t visits[kGroup * kMaxSweep + kFanout];
  size_t size;
};

template <typename Probe>
class PackedSearch {
 public:
  static void Run(Meter& meter, const Snapshot& snapshot, const Layouts& layouts,
                  std::span<const Point> queries, const SearchOptions& options,
                  std::span<std::vector<Neighbor>> found) {
    PackedSearch search(snapshot, layouts, queries, options);
    search.Gather();
    meter.Count(search.leaves_ * kLeafRows);
    search.PickAll(found);
    RankGroup(snapshot, layouts, options, queries, search.probes_.data(), found.data());
  }

 private:
  using T = typename Probe::T;
  using List = Shortlist<T, typename Probe::Loosen>;
  using BoxScores = Block<T, kFanout>;
  static constexpr Key<T> kChildBits = kFanout - 1;
  static constexpr T kRemoteness = 2;  // The ratio of the scores of a leaf's two ends.

  // The leaf to which a query dived, and the scores of the children of each node above it.
  struct Trail {
    uint32_t ChildAt(size_t level) const { return leaf >> (level * std::countr_zero(kFanout)); }

    BoxScores scores[PackedLayout::kMaxLevels];
    uint32_t leaf;
  };

  PackedSearch(const Snapshot& snapshot, const Layouts& layouts, std::span<const Point> queries,
               const SearchOptions& options)
      : snapshot_(snapshot),
        layouts_(layouts),
        options_(options),
        queries_(queries),
        count_(queries.size()),
        largest_(std::ranges::max_element(snapshot.parts, {}, &Part::size) -
                 snapshot.parts.begin()),
        loosen_(layouts.margin),
        box_shrink_(static_cast<T>(ScoreShrink(snapshot.metric, options.epsilon))) {
    const T bound = loosen_.BoundAt(snapshot.metric, options.max_distance);
    for (size_t query = 0; query < count_; ++query) {
      // In place: a copy would read across the fresh stores, and wait for them.
      new (&probes_[query]) Probe(snapshot.metric, queries[query]);
      lists_[query].Reset(options.k, bound, loosen_);
    }
  }

  // Fills the shortlists from all parts, in rounds of doubling size that each tighten the bounds.
  void Gather() {
    // Only an exact search dives: an approximate one that went on to walk might not return to the
    // rows that set the bound. Under a test, one leaf seldom has enough rows for a bound.
    const bool is_plain = options_.epsilon == 0 && options_.test == nullptr;
    const bool dives = is_plain && options_.k <= kFanout && !options_.few_are_near;
    for (size_t first = 0, end = 0; first < snapshot_.parts.size(); first = end) {
      end = std::min(first + std::clamp<size_t>(first, 1, kGroup), snapshot_.parts.size());
      const bool sweeps = options_.max_distance < kInfinity || (is_plain && first > 0);
      if (sweeps && count_ == 1 && end - first > 1) {
        SweepParts(first, end);
      } else {
        for (size_t turn = first; turn < end; ++turn) SearchPart(turn, dives && turn == 0, sweeps);
      }
      for (size_t query = 0; query < count_; ++query) lists_[query].Tighten();
    }
  }

  HWY_INLINE void SearchPart(size_t turn, bool dives, bool sweeps) {
    Enter(turn);
    uint32_t deep = (1 << count_) - 1;  // The queries that must walk.
    if (dives) {
      deep = DiveAndSweep();
    } else if (sweeps) {
      deep = Sweep(/*trails=*/{}, /*given_up=*/0);
    }
    for (; deep != 0; deep &= deep - 1) Walk(std::countr_zero(deep), layout_->root_level(), 0);
  }

  // Goes to the part whose turn it is. The largest is first, since it gives the best bound.
  HWY_INLINE void Enter(size_t turn) {
    part_ = turn == 0 ? largest_ : turn - (turn <= largest_ ? 1 : 0);
    layout_ = layouts_.of_parts[part_].get();
    excluded_ = snapshot_.parts[part_].excluded.get();
    for (size_t query = 0; query < count_; ++query) probes_[query].Enter(*layout_);
  }

  // The highest score of a box that must be visited.
  HWY_INLINE T BoxBound(size_t query) const {
    const T bound = lists_[query].bound();
    if constexpr (Probe::kRounded) {
      // The margin must not shrink with the bound.
      return box_shrink_ == 1 ? bound : std::min(bound, loosen_(bound * box_shrink_));
    }
    return bound * box_shrink_;
  }

  HWY_INLINE auto NearScores(size_t query, size_t level, size_t node) const {
    return probes_[query].NearScores(layout_->template Boxes<T>(level, node));
  }
  // Asks for the start of a child of a node of this level: as much as three axes take in floats.
  HWY_INLINE void PrefetchChild(size_t level, size_t child) const {
    Prefetch(level == 0 ? layout_->template Leaf<T>(child)
                        : layout_->template Boxes<T>(level - 1, child),
             3 * kLeafRows * sizeof(float));
  }
  HWY_INLINE auto LeafScores(size_t query, size_t leaf) const {
    return probes_[query].LeafScores(layout_->template Leaf<T>(leaf));
  }
  HWY_INLINE bool Offer(size_t query, size_t leaf, const typename List::Leaf& scores) {
    ++leaves_;
    const PointRef first{part_, static_cast<Row>(leaf * kLeafRows)};
    uint32_t rows = layout_->RowsOf(leaf, excluded_);
    if (options_.test != nullptr) [[unlikely]]
      rows =
          options_.test->Keep(first, rows & scores.AtMost(List::Leaf::All(lists_[query].bound())));
    return lists_[query].Offer(scores, rows, first);
  }
  HWY_INLINE bool Offer(size_t query, size_t leaf) {
    return Offer(query, leaf, LeafScores(query, leaf));
  }

  // Searches the first part. Returns a bit for each query that must still walk it.
  uint32_t DiveAndSweep() {
    Trail room[kGroup];
    const std::span trails(room, count_);
    const uint32_t given_up = Sweep(trails, Dive(trails));
    for (uint32_t left = given_up; left != 0; left &= left - 1)
      lists_[std::countr_zero(left)].Clear();  // The walk will come to its leaf again.
    return given_up;
  }

  // Gets each query a first bound, by following the nearest box down to one leaf, which it offers.
  // Returns a bit for each query that lies many leaves' widths away from it, and so has a poor
  // bound.
  uint32_t Dive(std::span<Trail> trails) {
    for (Trail& trail : trails) trail.leaf = 0;
    T gaps[kGroup];  // The score of the box last taken.
    for (size_t level = layout_->root_level() + 1; level-- > 0;) {
      for (size_t query = 0; query < trails.size(); ++query) {
        uint32_t& node = trails[query].leaf;
        const BoxScores scores = NearScores(query, level, node);
        const Key<T> nearest = KeysOf(scores, kChildBits).Min();
        trails[query].scores[level] = scores;
        gaps[query] = std::bit_cast<T>(nearest);
        node = node * kFanout + (nearest & kChildBits);
        PrefetchChild(level, node);
      }
    }
    uint32_t remote = 0;
    for (size_t query = 0; query < trails.size(); ++query) {
      const auto scores = LeafScores(query, trails[query].leaf);
      Offer(query, trails[query].leaf, scores);
      remote |= uint32_t{scores.Max() / kRemoteness <= gaps[query]} << query;
    }
    for (size_t query = 0; query < trails.size(); ++query) lists_[query].Tighten();
    return layout_->leaf_count() > kFanout ? remote : 0;
  }

  // Offers every leaf within the bound, level by level: beside the trails, or without any from the
  // root. It skips the queries whose bit is set in `given_up`, and returns those bits with those of
  // the queries whose sweep grew too wide.
  uint32_t Sweep(std::span<const Trail> trails, uint32_t given_up) {
    Frontier frontiers[2];
    Frontier* above = &frontiers[0];
    Frontier* below = &frontiers[1];
    Block<uint32_t, kGroup>::From(0).Store(above->visits);
    above->size = trails.empty() ? count_ : 0;
    T bounds[kGroup];
    for (size_t query = 0; query < count_; ++query) bounds[query] = BoxBound(query);
    for (size_t level = layout_->root_level() + 1; level-- > 0; std::swap(above, below)) {
      const auto within = [&](uint32_t query, uint32_t node, const BoxScores& scores) HWY_ATTR {
        return ChildrenOf(*layout_, level, node) & scores.AtMost(BoxScores::All(bounds[query]));
      };
      std::array<uint32_t, kGroup> widths{};
      below->size = 0;
      for (uint32_t query = 0; query < trails.size(); ++query) {
        const uint32_t taken = trails[query].ChildAt(level);
        const uint32_t others =
            within(query, taken / kFanout, trails[query].scores[level]) & ~(1 << taken % kFanout);
        widths[query] = hwy::PopCount(others);
        below->Add(query, taken / kFanout, others);
      }
      for (size_t i = 0; i < above->size; ++i) {
        const uint32_t query = above->QueryAt(i);
        const uint32_t node = above->NodeAt(i);
        const uint32_t children = within(query, node, NearScores(query, level, node));
        widths[query] += hwy::PopCount(children);
        if (widths[query] > kMaxSweep) [[unlikely]] {
          given_up |= 1 << query;
        } else {
          below->Add(query, node, children);
        }
      }
      if (given_up != 0) below->Remove(given_up);
      for (size_t i = 0; i < std::min<size_t>(below->size, kMaxSweep); ++i)
        PrefetchChild(level, below->NodeAt(i));
    }
    for (size_t i = 0; i < above->size; ++i) Offer(above->QueryAt(i), above->NodeAt(i));
    return given_up;
  }

  // Searches the parts of these turns side by side, for a lone query. Each part has a *lane* of the
  // frontier, as each query of a group does.
  HWY_NOINLINE void SweepParts(size_t first, size_t end) {
    Frontier frontiers[2];
    Frontier* above = &frontiers[0];
    Frontier* below = &frontiers[1];
    Block<uint32_t, kGroup>::From(0).Store(above->visits);
    above->size = end - first;
    const BoxScores bound = BoxScores::All(BoxBound(0));
    uint32_t given_up = 0;
    for (size_t depth = 0; above->size > 0; ++depth, std::swap(above, below)) {
      std::array<uint32_t, kGroup> widths{};
      below->size = 0;
      for (size_t i = 0; i < above->size; ++i) {
        const uint32_t lane = above->QueryAt(i);
        const uint32_t node = above->NodeAt(i);
        Enter(first + lane);
        if (depth > layout_->root_level()) {
          Offer(0, node);
          continue;
        }
        const size_t level = layout_->root_level() - depth;
        uint32_t children =
            ChildrenOf(*layout_, level, node) & NearScores(0, level, node).AtMost(bound);
        widths[lane] += hwy::PopCount(children);
        if (widths[lane] > kMaxSweep) [[unlikely]] {
          given_up |= 1 << lane;
          continue;
        }
        below->Add(lane, node, children);
        for (; children != 0; children &= children - 1)
          PrefetchChild(level, node * kFanout + std::countr_zero(children));
      }
      if (given_up != 0) below->Remove(given_up);
    }
    for (; given_up != 0; given_up &= given_up - 1) {
      Enter(first + std::countr_zero(given_up));
      Walk(0, layout_->root_level(), 0);
    }
  }

  // Visits the children nearest first, while their boxes are within the bound.
  // NOLINTNEXTLINE(misc-no-recursion): a layout has at most seven levels.
  void Walk(size_t query, size_t level, size_t node) {
    using Keys = Block<Key<T>, kFanout>;
    constexpr Key<T> kDone = std::numeric_limits<Key<T>>::max();
    for (Keys keys = KeysOf(NearScores(query, level, node), kChildBits);;) {
      const Key<T> key = keys.Min();
      const size_t child = node * kFanout + (key & kChildBits);
      // The bits of kDone are a NaN, which fails the comparison.
      const auto score = std::bit_cast<T>(static_cast<Key<T>>(key & ~kChildBits));
      if (!(score <= BoxBound(query)) || child >= layout_->ChildrenBelow(level)) return;
      keys = keys.Blend(1 << (key & kChildBits), Keys::All(kDone));
      if (level > 0) {
        Walk(query, level - 1, child);
      } else if (Offer(query, child)) {
        lists_[query].Tighten();
        if (lists_[query].IsCrowded()) [[unlikely]]
          Settle(query);
      }
    }
  }

  // Empties a shortlist, and keeps the best of its rows by distance and id.
  HWY_NOINLINE void Settle(size_t query) {
    const T bound = lists_[query].bound();
    std::vector<Neighbor> found;
    Pick(query, found);
    lists_[query].Reset(options_.k, bound, loosen_);
    RankGroup(snapshot_, layouts_, options_, queries_.subspan(query, 1), &probes_[query], &found);
    settled_.resize(count_);
    settled_[query] = found;
  }

  // Lists the rows that may answer a query.
  HWY_NOINLINE void Pick(size_t query, std::vector<Neighbor>& found) {
    lists_[query].Finish(found);
    if (!settled_.empty()) [[unlikely]]
      found.insert(found.end(), settled_[query].begin(), settled_[query].end());
  }

  // Does that for each query, and asks for the points that RankGroup() will read. A prefetch stalls
  // until its page is found, so those of single rows are made together, where the stalls overlap.
  void PickAll(std::span<std::vector<Neighbor>> found) {
    for (size_t query = 0; query < count_; ++query) {
      Pick(query, found[query]);
      if (options_.k > 1) PrefetchPoints(found[query]);
    }
    for (size_t query = 0; query < count_ && options_.k == 1; ++query) PrefetchPoints(found[query]);
  }

  HWY_INLINE void PrefetchPoints(const std::vector<Neighbor>& found) const {
    if constexpr (Probe::kRounded) {
      const size_t last_byte = probes_[0].coordinates().size_bytes() - 1;
      for (const Neighbor& neighbor : found) {
        const char* point = snapshot_.PointOf(neighbor.point).data();
        hwy::Prefetch(point);
        hwy::Prefetch(point + last_byte);
      }
    }
  }

  const Snapshot& snapshot_;
  const Layouts& layouts_;
  const SearchOptions& options_;
  std::span<const Point> queries_;
  size_t count_;
  size_t largest_;  // Of the parts.
  std::array<Probe, kGroup> probes_;
  std::array<List, kGroup> lists_;
  typename Probe::Loosen loosen_;
  T box_shrink_;
  size_t leaves_ = 0;
  std::vector<std::vector<Neighbor>> settled_;  // For each query, once any needs it.

  // The part being searched.
  uint32_t part_ = 0;
  const PackedLayout* layout_ = nullptr;
  const VersionedRowSet* excluded_ = nullptr;
};

void SearchOnTarget(Meter& meter, const Snapshot& snapshot, std::span<const Point> queries,
                    const SearchOptions& options, std::span<std::vector<Neighbor>> found) {
  Layouts layouts = LayoutsOf(snapshot.metric, snapshot.parts, queries);
  SkipCopies(snapshot.parts, layouts);
  RunWithProbe<PackedSearch>(snapshot.metric, layouts, meter, snapshot, layouts, queries, options,
                             found);
}

}  // namespace
}  // namespace farpoint::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace farpoint {

HWY_EXPORT(SearchOnTarget);

void PackedRoute::Search(Meter& meter, const Snapshot& snapshot, std::span<const Point> queries,
                         const SearchOptions& options,
                         std::span<std::vector<Neighbor>> found) const {
  if (snapshot.parts.empty()) {
    for (size_t query = 0; query < queries.size(); ++query) found[query].clear();
    return;
  }
  HWY_DYNAMIC_DISPATCH(SearchOnTarget)(meter, snapshot, queries, options, found);
}

}  // namespace farpoint
#endif
