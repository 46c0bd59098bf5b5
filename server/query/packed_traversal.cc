// The exact greedy order over packed layouts.
//
// Each row keeps its nearest site and its score from there. Each child of a node keeps its
// *winner*, the row under it that the order would take first, and that row's score as its *reach*.
// A new site visits only the children whose box is within their reach.
#include <algorithm>
#include <bit>
#include <vector>

#include "server/query/traversal.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "server/query/packed_traversal.cc"
#include <hwy/cache_control.h>
#include <hwy/foreach_target.h>

#include <hwy/cache_control.h>
#include <hwy/highway.h>

#include "server/query/packed-inl.h"

HWY_BEFORE_NAMESPACE();
namespace farpoint::HWY_NAMESPACE {
namespace {

template <typename Probe>
class PackedTraversal final : public Traversal {
 public:
  static std::unique_ptr<Traversal> Run(Meter& meter, const Snapshot& snapshot,
                                        std::span<const Site> sites) {
    return std::make_unique<PackedTraversal>(meter, snapshot, sites);
  }

  PackedTraversal(Meter& meter, const Snapshot& snapshot, std::span<const Site> sites)
      : meter_(meter), snapshot_(snapshot) {
    for (const Part& part : snapshot.parts) {
      const PackedLayout& layout = part.layout();
      parts_.push_back({.layout = &layout,
                        .leaves = AllocateLarge<LeafState>(layout.leaf_count()),
                        .nodes = AllocateLarge<NodeState>(layout.node_count())});
    }
    for (const Site& site : sites) {
      given_.push_back(site.point);
      Insert(Probe(snapshot.metric, site.point), site.stored.value_or(kNowhere));
      if (meter.ShouldStop()) break;
    }
  }

  const Ranked* Peek() override {
    if (!only_copies_left_) {
      FindFarthest();
      if (next_.insertion_distance > 0) return &next_;
      CollectCopies();
    }
    return copies_.empty() ? nullptr : &copies_.back();
  }

  void Advance() override {
    if (only_copies_left_) {
      copies_.pop_back();
    } else {
      Insert(Probe(*parts_[next_.point.part].layout, next_.point.row), next_.point);
    }
  }

 private:
  using T = typename Probe::T;
  using SiteIndex = hwy::MakeUnsigned<T>;  // As wide as a score, so that one mask blends both.

  static constexpr T kGone = -1;  // The score of a row that is chosen, excluded or padding.
  static constexpr PointRef kNowhere{~uint32_t{0}, 0};

  struct LeafState {
    T scores[kLeafRows];
    SiteIndex sites[kLeafRows];
  };
  struct NodeState {
    T reaches[kFanout];
    Row winners[kFanout];
  };
  struct Winner {
    T score;
    Row row;
  };
  struct PartState {
    const PackedLayout* layout;
    hwy::AlignedFreeUniquePtr<LeafState[]> leaves;
    hwy::AlignedFreeUniquePtr<NodeState[]> nodes;
    Winner winner{};
  };
  // One site's visit to one part.
  struct Visit {
    const Probe& probe;
    uint32_t part;
    PointRef site;
    bool is_first;  // The state is uninitialized until the first site has been everywhere.
  };

  HWY_INLINE double DistanceFrom(uint32_t site, PointRef point) {
    const PackedLayout& layout = *parts_[point.part].layout;
    const Probe probe(
        std::span<const T>(&site_coordinates_[site * layout.dimension()], layout.dimension()));
    const double distance = snapshot_.metric.DistanceAt(probe.ExactScore(layout, point.row));
    meter_.Count(1);
    if (distance >= 0) [[likely]]
      return distance;
    return snapshot_.metric.Distance(
        site < given_.size() ? given_[site] : snapshot_.PointOf(sites_[site]),
        snapshot_.PointOf(point));
  }

  HWY_INLINE Ranked Measure(PointRef point) {
    const auto site = static_cast<uint32_t>(
        parts_[point.part].leaves[point.row / kLeafRows].sites[point.row % kLeafRows]);
    return {point, site, DistanceFrom(site, point)};
  }

  bool ComesFirst(const Ranked& a, const Ranked& b) const {
    if (a.insertion_distance != b.insertion_distance)
      return a.insertion_distance > b.insertion_distance;
    return snapshot_.IdOf(a.point) < snapshot_.IdOf(b.point);
  }

  // Makes `next_` the best of the parts' winners; at distance -1 if no row is left.
  HWY_INLINE void FindFarthest() {
    T top = kGone;
    for (const PartState& part : parts_) top = std::max(top, part.winner.score);
    next_.insertion_distance = -1;
    for (uint32_t part = 0; part < parts_.size(); ++part) {
      const Winner& winner = parts_[part].winner;
      if (winner.score == kGone || Loosen(winner.score) < top) continue;
      if (const Ranked rival = Measure({part, winner.row}); ComesFirst(rival, next_)) next_ = rival;
    }
  }

  // Picks among `scores`, where place i stands for row `row_at(i)`.
  template <size_t kCount>
  HWY_INLINE Winner Pick(uint32_t part, const Block<T, kCount>& block, const T* scores,
                         auto row_at) {
    const T top = block.Max();
    if (top == kGone) return {kGone, 0};
    uint32_t rivals = Block<T, kCount>::All(top).AtMost(Loosen(block));
    int place = std::countr_zero(rivals);
    if (std::has_single_bit(rivals)) [[likely]]
      return {top, row_at(place)};
    for (Ranked best{kNowhere, 0, -1}; rivals != 0; rivals &= rivals - 1) {
      const Ranked rival = Measure({part, row_at(std::countr_zero(rivals))});
      if (!ComesFirst(rival, best)) continue;
      best = rival;
      place = std::countr_zero(rivals);
    }
    return {scores[place], row_at(place)};
  }

  void Insert(const Probe& probe, PointRef stored) {
    if (sites_.size() == sites_.capacity()) {
      // It grows in few steps, for each touches new memory.
      const size_t capacity = std::min(
          16 * sites_.size() + 1024, std::max(snapshot_.size() + given_.size(), 2 * sites_.size()));
      ReserveLarge(sites_, capacity);
      ReserveLarge(site_coordinates_, capacity * probe.coordinates().size());
    }
    sites_.push_back(stored);
    for (const T coordinate : probe.coordinates()) site_coordinates_.push_back(coordinate);
    for (uint32_t part = 0; part < parts_.size(); ++part) {
      UpdateNode({probe, part, stored, sites_.size() == 1}, parts_[part].layout->root_level(), 0,
                 parts_[part].winner.score, parts_[part].winner.row);
    }
    if (stored != kNowhere) PrefetchSuccessor(parts_[stored.part], stored.row);
  }

  static HWY_INLINE void Prefetch(const void* memory, size_t bytes) {
    for (size_t offset = 0; offset < bytes; offset += 64)
      hwy::Prefetch(static_cast<const char*>(memory) + offset);
  }
  HWY_INLINE void PrefetchLeaf(const PartState& part, size_t leaf) const {
    Prefetch(part.layout->template Leaf<T>(leaf), part.layout->dimension() * kLeafRows * sizeof(T));
    Prefetch(&part.leaves[leaf], sizeof(LeafState));
  }

  // The order jumps all over a large layout. But the row that now wins the child of the root where
  // the last site lay will come a few sites later, and its memory can be on the way till then.
  HWY_INLINE void PrefetchSuccessor(const PartState& part, Row last) const {
    const PackedLayout& layout = *part.layout;
    if (layout.root_level() < 3) return;
    const size_t child = (last / kLeafRows) >> (layout.root_level() * std::countr_zero(kFanout));
    const size_t leaf = part.nodes[layout.node_count() - 1].winners[child] / kLeafRows;
    PrefetchLeaf(part, leaf);
    Prefetch(layout.template Boxes<T>(0, leaf / kFanout),
             layout.dimension() * 2 * kFanout * sizeof(T));
    Prefetch(&part.nodes[leaf / kFanout], sizeof(NodeState));
  }

  // Gives the new site its rows under a node. Returns whether the node's winner may have changed.
  // NOLINTNEXTLINE(misc-no-recursion): a layout has at most seven levels.
  bool UpdateNode(const Visit& visit, size_t level, size_t node, T& reach, Row& winner) {
    using Children = Block<T, kFanout>;
    PartState& part = parts_[visit.part];
    const PackedLayout& layout = *part.layout;
    NodeState& state = part.nodes[layout.NodeNumber(level, node)];
    uint32_t children = ChildrenOf(layout, level, node);
    if (visit.is_first) {
      Children::All(kGone).Store(state.reaches);
    } else {
      // A row moves only if the site is nearer to it than its child's winner is to any site.
      children &= visit.probe.NearScores(layout.template Boxes<T>(level, node))
                      .AtMost(Loosen(Children::Load(state.reaches)));
    }
    if (level == 0 && layout.root_level() >= 3) {
      for (uint32_t later = children & (children - 1); later != 0; later &= later - 1)
        PrefetchLeaf(part, node * kFanout + std::countr_zero(later));
    }
    bool changed = false;
    for (; children != 0; children &= children - 1) {
      const int place = std::countr_zero(children);
      const size_t child = node * kFanout + place;
      changed |= level == 0 ? UpdateLeaf(visit, child, state.reaches[place], state.winners[place])
                            : UpdateNode(visit, level - 1, child, state.reaches[place],
                                         state.winners[place]);
    }
    if (!changed) return false;
    const Winner picked = Pick(visit.part, Children::Load(state.reaches), state.reaches,
                               [&](int place) { return state.winners[place]; });
    reach = picked.score;
    winner = picked.row;
    return true;
  }

  HWY_INLINE bool UpdateLeaf(const Visit& visit, size_t leaf, T& reach, Row& winner) {
    using Scores = Block<T, kLeafRows>;
    using Sites = Block<SiteIndex, kLeafRows>;
    const PackedLayout& layout = *parts_[visit.part].layout;
    LeafState& state = parts_[visit.part].leaves[leaf];
    const auto first_row = static_cast<Row>(leaf * kLeafRows);
    const Scores offered = visit.probe.LeafScores(layout.template Leaf<T>(leaf));
    meter_.Count(kLeafRows);
    const bool holds_site = visit.site.part == visit.part && visit.site.row / kLeafRows == leaf;
    const uint32_t chosen = holds_site ? uint32_t{1} << (visit.site.row % kLeafRows) : 0;

    Scores scores = visit.is_first ? Scores::All(kGone) : Scores::Load(state.scores);
    uint32_t moving = 0;
    if (visit.is_first) {
      moving = layout.RowsOf(leaf, snapshot_.parts[visit.part].excluded.get());
      Sites::All(0).Store(state.sites);
    } else {
      moving = offered.AtMost(Loosen(scores));
      if ((moving | chosen) == 0) return false;
      // Where each score is within the other's loosening, only the canonical distance can tell.
      for (uint32_t close = moving & scores.AtMost(Loosen(offered)); close != 0;
           close &= close - 1) {
        const int lane = std::countr_zero(close);
        const PointRef point{visit.part, first_row + lane};
        if (DistanceFrom(sites_.size() - 1, point) >= Measure(point).insertion_distance) {
          moving &= ~(uint32_t{1} << lane);
        }
      }
      Sites::Load(state.sites).Blend(moving, Sites::All(sites_.size() - 1)).Store(state.sites);
    }
    scores = scores.Blend(moving, offered).Blend(chosen, Scores::All(kGone));
    scores.Store(state.scores);
    // Distances only fall, so a winner that stayed still wins.
    if (!visit.is_first && (((moving | chosen) >> (winner % kLeafRows)) & 1) == 0) return false;
    const Winner picked =
        Pick(visit.part, scores, state.scores, [&](int lane) -> Row { return first_row + lane; });
    reach = picked.score;
    winner = picked.row;
    return true;
  }

  // Every row that is left coincides with a site. Inserting them one by one would visit all copies
  // for each.
  void CollectCopies() {
    only_copies_left_ = true;
    for (uint32_t part = 0; part < parts_.size(); ++part) {
      for (Row row = 0; row < snapshot_.parts[part].segment->size(); ++row) {
        const LeafState& leaf = parts_[part].leaves[row / kLeafRows];
        if (leaf.scores[row % kLeafRows] == kGone) continue;
        copies_.push_back({{part, row}, static_cast<uint32_t>(leaf.sites[row % kLeafRows]), 0});
      }
    }
    std::ranges::sort(copies_,
                      [this](const Ranked& a, const Ranked& b) { return ComesFirst(b, a); });
  }

  Meter& meter_;
  const Snapshot& snapshot_;
  std::vector<PartState> parts_;
  std::vector<Point> given_;     // The first sites.
  std::vector<PointRef> sites_;  // All of them.
  std::vector<T> site_coordinates_;
  Ranked next_{};
  bool only_copies_left_ = false;
  std::vector<Ranked> copies_;  // The next one last.
};

}  // namespace

Traversal* NewTraversalOnTarget(Meter& meter, const Snapshot& snapshot,
                                std::span<const Site> sites) {
  return RunWithProbe<PackedTraversal>(snapshot.metric, meter, snapshot, sites).release();
}

}  // namespace farpoint::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace farpoint {

HWY_EXPORT(NewTraversalOnTarget);

std::unique_ptr<Traversal> NewPackedTraversal(Meter& meter, const Snapshot& snapshot,
                                              std::span<const Site> sites) {
  return std::unique_ptr<Traversal>(
      HWY_DYNAMIC_DISPATCH(NewTraversalOnTarget)(meter, snapshot, sites));
}

}  // namespace farpoint
#endif
