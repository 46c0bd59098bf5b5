// Nearest and Within over packed layouts. The walk gathers every row whose score could make the
// result; canonical distances then pick and order the answer.
//
// A depth-first walk mostly waits, on mispredicted branches and on memory. So a group of queries
// advances together and level by level, in steps that do not depend on one another. Each query
// first *dives* to one leaf for a bound, and then *sweeps* all nodes within it. Only one whose
// sweep grows too wide walks depth first.
#include <algorithm>
#include <array>
#include <bit>
#include <vector>

#include "server/packed/route.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "server/packed/search.cc"
#include <hwy/cache_control.h>
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "server/packed/shortlist-inl.h"

HWY_BEFORE_NAMESPACE();
namespace farpoint::HWY_NAMESPACE {
namespace {

// Sorts a nearly sorted list by insertion, and falls back on std::sort if that takes too many
// moves.
void SortNearlySorted(const Snapshot& snapshot, std::vector<Neighbor>& neighbors) {
  const Nearer nearer{snapshot};
  size_t moves = 0;
  for (size_t i = 1; i < neighbors.size(); ++i) {
    for (size_t at = i; at > 0 && nearer(neighbors[at], neighbors[at - 1]); --at, ++moves)
      std::swap(neighbors[at], neighbors[at - 1]);
    if (moves > 4 * neighbors.size()) return std::sort(neighbors.begin(), neighbors.end(), nearer);
  }
}

template <typename List>
std::array<List, PackedRoute::kSearchGroup>& ThreadShortlists() {
  thread_local std::array<List, PackedRoute::kSearchGroup> shortlists;
  return shortlists;
}

template <typename Probe>
class PackedSearch {
 public:
  static void Run(Meter& meter, const Snapshot& snapshot, const Layouts& layouts,
                  std::span<const Point> queries, const SearchOptions& options,
                  std::span<std::vector<Neighbor>> found) {
    PackedSearch search(snapshot, layouts, queries, options);
    search.Gather();
    meter.Count(search.leaves_ * kLeafRows);
    for (size_t query = 0; query < queries.size(); ++query) {
      search.lists_[query].Finish(found[query]);
      if constexpr (Probe::kRounded) {
        for (const Neighbor& neighbor : found[query]) {
          const char* point = snapshot.PointOf(neighbor.point).data();
          hwy::Prefetch(point);
          hwy::Prefetch(point + search.probes_[query].coordinates().size_bytes() - 1);
        }
      }
    }
    for (size_t query = 0; query < queries.size(); ++query) search.Measure(query, found[query]);
  }

 private:
  using T = typename Probe::T;
  using List = Shortlist<T, typename Probe::Loosen>;
  static constexpr size_t kMaxSweep = 64;  // Children of one level, for one query.
  static constexpr Key<T> kChildBits = kFanout - 1;
  static constexpr T kRemoteness = 2;  // The ratio of the scores of a box's two ends.

  // The nodes or leaves of one level that are to be visited, each for one query.
  struct Frontier {
    uint32_t nodes[PackedRoute::kSearchGroup * kMaxSweep + 2 * kFanout];
    uint32_t queries[PackedRoute::kSearchGroup * kMaxSweep + 2 * kFanout];
    size_t size;
  };

  PackedSearch(const Snapshot& snapshot, const Layouts& layouts, std::span<const Point> queries,
               const SearchOptions& options)
      : snapshot_(snapshot),
        layouts_(layouts),
        options_(options),
        queries_(queries),
        count_(queries.size()),
        lists_(ThreadShortlists<List>()),
        loosen_(layouts.margin),
        box_shrink_(static_cast<T>(ScoreShrink(snapshot.metric, options.epsilon))) {
    const T bound = loosen_.BoundAt(snapshot.metric, options.max_distance);
    for (size_t query = 0; query < count_; ++query) {
      probes_[query] = Probe(snapshot.metric, queries[query]);
      lists_[query].Reset(options.k, bound, loosen_);
    }
  }

  // Fills the shortlists from all parts. The largest goes first, since it gives the best bound.
  void Gather() {
    // Only an exact search dives: an approximate one might not return to the rows that set the
    // bound. Under a test, one leaf seldom has enough rows for a bound.
    const bool dives = options_.k <= kFanout && options_.epsilon == 0 && options_.test == nullptr &&
                       !options_.few_are_near;
    const bool sweeps = dives || options_.max_distance < kInfinity;
    const size_t largest =
        std::ranges::max_element(snapshot_.parts, {}, &Part::size) - snapshot_.parts.begin();
    for (size_t turn = 0; turn < snapshot_.parts.size(); ++turn) {
      part_ = turn == 0 ? largest : turn - (turn <= largest ? 1 : 0);
      layout_ = layouts_.of_parts[part_].get();
      for (size_t query = 0; query < count_; ++query) probes_[query].Enter(*layout_);
      excluded_ = snapshot_.parts[part_].excluded.get();
      const uint32_t remote = dives && turn == 0 ? Dive() : 0;
      for (uint32_t deep = sweeps ? Sweep(remote) : (1 << count_) - 1; deep != 0;
           deep &= deep - 1) {
        Walk(std::countr_zero(deep), layout_->root_level(), 0);
      }
      if (turn + 1 < snapshot_.parts.size() && turn > 1) continue;
      for (size_t query = 0; query < count_; ++query) lists_[query].Tighten();
    }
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
  HWY_INLINE auto LeafScores(size_t query, size_t leaf) {
    ++leaves_;
    return probes_[query].LeafScores(layout_->template Leaf<T>(leaf));
  }
  HWY_INLINE bool Offer(size_t query, size_t leaf) {
    const auto scores = LeafScores(query, leaf);
    const PointRef first{part_, static_cast<Row>(leaf * kLeafRows)};
    uint32_t rows = layout_->RowsOf(leaf, excluded_);
    if (options_.test != nullptr) [[unlikely]]
      rows =
          options_.test->Keep(first, rows & scores.AtMost(List::Leaf::All(lists_[query].bound())));
    return lists_[query].Offer(scores, rows, first);
  }

  // Gets each query a first bound, by following the nearest box down to one leaf. Returns a bit for
  // each query that lies many leaves' widths away from it, and so has a poor bound.
  uint32_t Dive() {
    std::array<size_t, PackedRoute::kSearchGroup> nodes{};
    uint32_t remote = 0;
    for (size_t level = layout_->root_level() + 1; level-- > 0;) {
      for (size_t query = 0; query < count_; ++query) {
        const Key<T> nearest = KeysOf(NearScores(query, level, nodes[query]), kChildBits).Min();
        if (level == 0 && layout_->leaf_count() > kFanout) {
          const auto near = Block<T, kFanout>::All(kRemoteness * std::bit_cast<T>(nearest));
          const uint32_t narrow =
              probes_[query].FarScores(layout_->template Boxes<T>(0, nodes[query])).AtMost(near);
          remote |= ((narrow >> (nearest & kChildBits)) & 1) << query;
        }
        nodes[query] = nodes[query] * kFanout + (nearest & kChildBits);
      }
    }
    for (size_t query = 0; query < count_; ++query)
      lists_[query].Record(LeafScores(query, nodes[query]),
                           layout_->RowsOf(nodes[query], excluded_));
    for (size_t query = 0; query < count_; ++query) lists_[query].Tighten();
    return remote;
  }

  // Offers every leaf within the bound, level by level. It skips the queries whose bit is set in
  // `given_up`, and returns those bits with those of the queries whose sweep grew too wide.
  uint32_t Sweep(uint32_t given_up) {
    using Indices = Block<uint32_t, kFanout>;
    Frontier frontiers[2];
    Frontier* above = &frontiers[0];
    Frontier* below = &frontiers[1];
    Indices::All(0).Store(above->nodes);
    Indices::From(0).Store(above->queries);
    above->size = count_;
    if (given_up != 0) Remove(given_up, *above);
    for (size_t level = layout_->root_level() + 1; level-- > 0; std::swap(above, below)) {
      std::array<uint32_t, PackedRoute::kSearchGroup> widths{};
      size_t size = 0;
      for (size_t i = 0; i < above->size; ++i) {
        const uint32_t node = above->nodes[i];
        const uint32_t query = above->queries[i];
        const uint32_t children =
            ChildrenOf(*layout_, level, node) &
            NearScores(query, level, node).AtMost(Block<T, kFanout>::All(BoxBound(query)));
        widths[query] += hwy::PopCount(children);
        if (widths[query] > kMaxSweep) [[unlikely]] {
          given_up |= 1 << query;
          continue;
        }
        Indices::From(node * kFanout).StoreMarked(children, below->nodes + size);
        Indices::All(query).Store(below->queries + size);
        size += hwy::PopCount(children);
      }
      below->size = size;
      if (given_up != 0) Remove(given_up, *below);
    }
    for (size_t i = 0; i < above->size; ++i) Offer(above->queries[i], above->nodes[i]);
    return given_up;
  }

  static void Remove(uint32_t queries, Frontier& frontier) {
    size_t kept = 0;
    for (size_t i = 0; i < frontier.size; ++i) {
      frontier.nodes[kept] = frontier.nodes[i];
      frontier.queries[kept] = frontier.queries[i];
      kept += (~queries >> frontier.queries[i]) & 1;
    }
    frontier.size = kept;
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
    lists_[query].Finish(found);
    lists_[query].Reset(options_.k, bound, loosen_);
    settled_.resize(count_);
    Measure(query, found);
    settled_[query] = found;
  }

  // Turns a shortlist into the answer: gives its rows their canonical distances, sorts them, and
  // drops those that do not make it.
  void Measure(size_t query, std::vector<Neighbor>& found) {
    if (!settled_.empty()) [[unlikely]]
      found.insert(found.end(), settled_[query].begin(), settled_[query].end());
    const Metric& metric = snapshot_.metric;
    bool sorted = true;
    double last = -1;
    for (auto& [distance, row] : found) {
      const Segment& segment = *snapshot_.parts[row.part].segment;
      const char* id = segment.ids()[row.row].data();
      hwy::Prefetch(id);
      distance = metric.DistanceAt(
          probes_[query].ExactScore(Probe(metric, segment, *layouts_.of_parts[row.part], row.row)));
      if (distance < 0) [[unlikely]]
        distance = metric.Distance(queries_[query], segment.points()[row.row]);
      sorted &= distance > std::exchange(last, distance);
    }
    if (found.size() > kLeafRows && found.size() / 2 > options_.k) [[unlikely]] {  // Ties.
      const auto end = found.begin() + static_cast<ptrdiff_t>(options_.k);
      std::partial_sort(found.begin(), end, found.end(), Nearer{snapshot_});
      found.erase(end, found.end());
    } else if (!sorted) {
      SortNearlySorted(snapshot_, found);
    }
    while (!found.empty() &&
           (found.size() > options_.k || found.back().distance > options_.max_distance))
      found.pop_back();
  }

  const Snapshot& snapshot_;
  const Layouts& layouts_;
  const SearchOptions& options_;
  std::span<const Point> queries_;
  size_t count_;
  std::array<Probe, PackedRoute::kSearchGroup> probes_;
  std::array<List, PackedRoute::kSearchGroup>& lists_;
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
