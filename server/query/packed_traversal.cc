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
                        .leaves = hwy::AllocateAligned<LeafState>(layout.leaf_count()),
                        .nodes = hwy::AllocateAligned<NodeState>(layout.node_count())});
    }
    for (const Site& site : sites) {
      Insert(site.point, site.stored.value_or(kNowhere));
      if (meter.ShouldStop()) break;
    }
  }

  std::optional<Ranked> Peek() override {
    if (!only_copies_left_) {
      next_ = Farthest();
      if (next_.insertion_distance > 0) return next_;
      CollectCopies();
    }
    return copies_.empty() ? std::nullopt : std::optional(copies_.back());
  }

  void Advance() override {
    if (only_copies_left_) {
      copies_.pop_back();
    } else {
      Insert(snapshot_.PointOf(next_.point), next_.point);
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

  Ranked Measure(PointRef point) {
    const auto site = static_cast<uint32_t>(
        parts_[point.part].leaves[point.row / kLeafRows].sites[point.row % kLeafRows]);
    return {point, site, meter_.Distance(sites_[site], snapshot_.PointOf(point))};
  }

  bool ComesFirst(const Ranked& a, const Ranked& b) const {
    if (a.insertion_distance != b.insertion_distance)
      return a.insertion_distance > b.insertion_distance;
    return snapshot_.IdOf(a.point) < snapshot_.IdOf(b.point);
  }

  // The best of the parts' winners; at distance -1 if no row is left.
  Ranked Farthest() {
    T top = kGone;
    for (const PartState& part : parts_) top = std::max(top, part.winner.score);
    Ranked best{kNowhere, 0, -1};
    for (uint32_t part = 0; part < parts_.size(); ++part) {
      const Winner& winner = parts_[part].winner;
      if (winner.score == kGone || Loosen(winner.score) < top) continue;
      if (const Ranked rival = Measure({part, winner.row}); ComesFirst(rival, best)) best = rival;
    }
    return best;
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

  void Insert(Point point, PointRef stored) {
    sites_.push_back(point);
    const Probe probe(snapshot_.metric, point);
    for (uint32_t part = 0; part < parts_.size(); ++part) {
      UpdateNode({probe, part, stored, sites_.size() == 1}, parts_[part].layout->root_level(), 0,
                 parts_[part].winner.score, parts_[part].winner.row);
    }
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
        if (meter_.Distance(sites_.back(), snapshot_.PointOf(point)) >=
            Measure(point).insertion_distance) {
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
  std::vector<Point> sites_;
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
