// The exact greedy order over packed layouts. Highway includes this file once for each target.
//
// Each row keeps its nearest site and its score from there. Each child of a node keeps its
// *winner*, the row under it that the order would take first, and that row's score as its *reach*.
// A new site visits only the children whose box is within their reach.
#if defined(FARPOINT_PACKED_TRAVERSAL_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef FARPOINT_PACKED_TRAVERSAL_INL_H_
#undef FARPOINT_PACKED_TRAVERSAL_INL_H_
#else
#define FARPOINT_PACKED_TRAVERSAL_INL_H_
#endif

#include <algorithm>
#include <bit>
#include <vector>

#include "absl/container/inlined_vector.h"
#include "server/column/prefetch.h"
#include "server/packed/probe-inl.h"
#include "server/route/traversal.h"

HWY_BEFORE_NAMESPACE();
namespace farpoint::HWY_NAMESPACE {

template <typename Probe>
class PackedTraversal : public Traversal {
 public:
  static std::unique_ptr<Traversal> Run(Meter& meter, const Snapshot& snapshot,
                                        const Layouts& layouts, std::span<const Site> sites) {
    return std::make_unique<PackedTraversal>(meter, snapshot, layouts, sites);
  }

  PackedTraversal(Meter& meter, const Snapshot& snapshot, const Layouts& layouts,
                  std::span<const Site> sites)
      : meter_(meter),
        snapshot_(snapshot),
        dimension_(snapshot.metric.embedded_dimension()),
        loosen_(layouts.margin) {
    for (const auto& layout : layouts.of_parts) {
      parts_.push_back({.layout = layout,
                        .leaves = AllocateLarge<LeafState>(layout->leaf_count()),
                        .nodes = AllocateLarge<NodeState>(layout->node_count())});
    }
    std::vector<uint32_t> all(sites.size());
    for (uint32_t index = 0; index < sites.size(); ++index) {
      given_.push_back(sites[all[index] = index].point);
      AddSite(Probe(snapshot.metric, sites[index].point), sites[index].stored.value_or(kNowhere));
    }
    for (uint32_t part = 0; part < parts_.size(); ++part)
      parts_[part].winner = StartNode(part, parts_[part].layout->root_level(), 0, all);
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
      Insert(next_.point);
    }
  }

 protected:
  using T = typename Probe::T;
  using Exact = typename Probe::Exact;
  using SiteIndex = hwy::MakeUnsigned<T>;  // As wide as a score, so that one mask blends both.
  using Children = Block<T, kFanout>;
  using Scores = Block<T, kLeafRows>;

  // The score of a row that is chosen, excluded or padding. No margin raises it.
  static constexpr T kGone = -std::numeric_limits<T>::infinity();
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
    std::shared_ptr<const PackedLayout> layout;
    hwy::AlignedFreeUniquePtr<LeafState[]> leaves;
    hwy::AlignedFreeUniquePtr<NodeState[]> nodes;
    Winner winner{};
  };
  // One site's visit to one part.
  struct Visit {
    const Probe& probe;
    uint32_t part;
    uint32_t site;
    PointRef stored;  // Where the site lies.
  };

  HWY_INLINE Probe ProbeOf(uint32_t site) const {
    return Probe(std::span<const Exact>(&site_coordinates_[site * dimension_], dimension_));
  }
  HWY_INLINE Probe ProbeOf(uint32_t site, const PackedLayout& layout) const {
    return ProbeOf(site).Enter(layout);
  }
  HWY_INLINE Probe ProbeAt(PointRef point) const {
    return {snapshot_.metric, *snapshot_.parts[point.part].segment, *parts_[point.part].layout,
            point.row};
  }

  // The canonical distance from a site to a row.
  HWY_INLINE double DistanceFrom(uint32_t site, PointRef point) {
    const double distance = snapshot_.metric.DistanceAt(ProbeOf(site).ExactScore(ProbeAt(point)));
    meter_.Count(1);
    if (distance >= 0) [[likely]]
      return distance;
    return snapshot_.metric.Distance(
        site < given_.size() ? given_[site] : snapshot_.PointOf(sites_[site]),
        snapshot_.PointOf(point));
  }

  // A row's nearest site so far.
  HWY_INLINE uint32_t SiteOf(PointRef point) const {
    return parts_[point.part].leaves[point.row / kLeafRows].sites[point.row % kLeafRows];
  }

  // A row with that site, and its canonical distance from there.
  HWY_INLINE Ranked Measure(PointRef point) {
    const uint32_t site = SiteOf(point);
    return {point, site, DistanceFrom(site, point)};
  }

  // Makes `next_` the best of the parts' winners; at distance -1 if no row is left.
  HWY_INLINE void FindFarthest() {
    T top = kGone;
    for (const PartState& part : parts_) top = std::max(top, part.winner.score);
    next_.insertion_distance = -1;
    for (uint32_t part = 0; part < parts_.size(); ++part) {
      const Winner& winner = parts_[part].winner;
      if (winner.score == kGone || loosen_(winner.score) < top) continue;
      if (const Ranked rival = Measure({part, winner.row}); ComesFirst(snapshot_, rival, next_))
        next_ = rival;
    }
  }

  // Returns the row that comes first among `scores`, where place i stands for row `row_at(i)`.
  template <size_t kCount>
  HWY_INLINE Winner Pick(uint32_t part, const Block<T, kCount>& block, const T* scores,
                         auto row_at) {
    const T top = block.Max();
    // Not every target's maximum goes as low as -∞.
    if (top < 0) return {kGone, 0};
    const uint32_t rivals = Block<T, kCount>::All(top).AtMost(loosen_(block));
    if (std::has_single_bit(rivals)) [[likely]]
      return {top, row_at(std::countr_zero(rivals))};
    const int place = FirstOfRivals(part, rivals, row_at);
    return {scores[place], row_at(place)};
  }

  // The place among `rivals` whose row comes first by its canonical distance.
  HWY_NOINLINE int FirstOfRivals(uint32_t part, uint32_t rivals, auto row_at) {
    int place = 0;
    for (Ranked best{kNowhere, 0, -1}; rivals != 0; rivals &= rivals - 1) {
      const Ranked rival = Measure({part, row_at(std::countr_zero(rivals))});
      if (!ComesFirst(snapshot_, rival, best)) continue;
      best = rival;
      place = std::countr_zero(rivals);
    }
    return place;
  }

  HWY_INLINE void AddSite(const Probe& probe, PointRef stored) {
    if (sites_.size() == sites_.capacity()) {
      // Grow in few, large steps, since each one touches new memory.
      const size_t capacity = std::min(
          16 * sites_.size() + 1024, std::max(snapshot_.size() + given_.size(), 2 * sites_.size()));
      ReserveLarge(sites_, capacity);
      ReserveLarge(site_coordinates_, capacity * probe.coordinates().size());
    }
    sites_.push_back(stored);
    for (const Exact coordinate : probe.coordinates()) site_coordinates_.push_back(coordinate);
  }

  // Gives each row under a node the nearest of the given sites, in one pass. A site is no candidate
  // for a child whose whole box is nearer to another.
  // NOLINTNEXTLINE(misc-no-recursion): a layout has at most seven levels.
  Winner StartNode(uint32_t part, size_t level, size_t node, std::span<const uint32_t> candidates) {
    const PackedLayout& layout = *parts_[part].layout;
    const T* boxes = layout.template Boxes<T>(level, node);
    Children bounds = Children::All(0).Blend(FilledBoxes(boxes),
                                             Children::All(std::numeric_limits<T>::infinity()));
    for (const uint32_t site : candidates)
      bounds = bounds.Least(ProbeOf(site, layout).ExtremeScores(boxes).far);
    // A pass of its own, since keeping the near scores would take a block for each of many sites.
    absl::InlinedVector<uint32_t, 32> reached(candidates.size());
    for (size_t i = 0; i < candidates.size(); ++i)
      reached[i] = ProbeOf(candidates[i], layout).NearScores(boxes).AtMost(loosen_(bounds));

    NodeState& state = parts_[part].nodes[layout.NodeNumber(level, node)];
    Children::All(kGone).Store(state.reaches);
    absl::InlinedVector<uint32_t, 32> own(candidates.size());
    for (int place = 0; place < std::popcount(ChildrenOf(layout, level, node)); ++place) {
      const size_t count = SitesOfChild(candidates, reached.data(), place, own.data());
      // Only an empty box has none. Its rows must still be marked as gone.
      const auto sites =
          std::span(own.data(), meter_.ShouldStop() ? 1 : std::max<size_t>(count, 1));
      const size_t child = node * kFanout + place;
      const Winner winner =
          level > 0 ? StartNode(part, level - 1, child, sites) : StartLeaf(part, child, sites);
      state.reaches[place] = winner.score;
      state.winners[place] = winner.row;
    }
    return PickChild(part, state, Children::Load(state.reaches));
  }

  // Gives each row of a leaf the nearest of `sites`.
  HWY_INLINE Winner StartLeaf(uint32_t part, size_t leaf, std::span<const uint32_t> sites) {
    const PackedLayout& layout = *parts_[part].layout;
    LeafState& state = parts_[part].leaves[leaf];
    const uint32_t rows = layout.RowsOf(leaf, snapshot_.parts[part].excluded.get()) &
                          ~LaneOf(sites_[sites[0]], part, leaf);
    Scores::All(kGone)
        .Blend(rows, ProbeOf(sites[0], layout).LeafScores(layout.template Leaf<T>(leaf)))
        .Store(state.scores);
    Block<SiteIndex, kLeafRows>::All(sites[0]).Store(state.sites);
    meter_.Count(kLeafRows);
    for (const uint32_t site : sites.subspan(1))
      MoveRows({ProbeOf(site, layout), part, site, sites_[site]}, leaf);
    return PickRow(part, leaf);
  }

  // Returns the bit of a point's lane if it lies in this leaf, and else 0.
  static HWY_INLINE uint32_t LaneOf(PointRef point, uint32_t part, size_t leaf) {
    return point.part == part && point.row / kLeafRows == leaf
               ? uint32_t{1} << (point.row % kLeafRows)
               : 0;
  }

  HWY_INLINE Winner PickChild(uint32_t part, const NodeState& state, const Children& reaches) {
    return Pick(part, reaches, state.reaches, [&](int place) { return state.winners[place]; });
  }
  HWY_INLINE Winner PickRow(uint32_t part, size_t leaf) {
    const T* scores = parts_[part].leaves[leaf].scores;
    return Pick(part, Scores::Load(scores), scores,
                [&](int lane) -> Row { return leaf * kLeafRows + lane; });
  }

  // Makes a site of a row, and moves to it the rows that are now nearest to it.
  void Insert(PointRef point) {
    Probe probe = ProbeAt(point);
    const auto site = static_cast<uint32_t>(sites_.size());
    AddSite(probe, point);
    for (uint32_t part = 0; part < parts_.size(); ++part) {
      PartState& state = parts_[part];
      const Visit visit{probe.Enter(*state.layout), part, site, point};
      if (part == point.part) {
        state.winner = UpdateUpward(visit);
      } else {
        UpdateNode(visit, state.layout->root_level(), 0, state.winner.score, state.winner.row);
      }
    }
    if (!out_of_turn_) PrefetchSuccessor(point);
  }

  HWY_INLINE void PrefetchLeaf(const PartState& part, size_t leaf) const {
    Prefetch(part.layout->template Leaf<T>(leaf), part.layout->dimension() * kLeafRows * sizeof(T));
    Prefetch(&part.leaves[leaf], sizeof(LeafState));
  }
  HWY_INLINE void PrefetchSiteOf(PointRef point) const {
    Prefetch(&site_coordinates_[SiteOf(point) * dimension_], 1);
  }

  // The winner of the child that holds a row, in the node of this level.
  HWY_INLINE PointRef WinnerAround(PointRef point, size_t level) const {
    const PartState& part = parts_[point.part];
    const size_t child = (point.row / kLeafRows) >> (level * std::countr_zero(kFanout));
    const NodeState& node = part.nodes[part.layout->NodeNumber(level, child / kFanout)];
    return {point.part, node.winners[child % kFanout]};
  }

  // The order jumps all over a large layout. But if that is cut into enough regions, the row that
  // now wins the region of the last site comes several sites later.
  HWY_INLINE void PrefetchSuccessor(PointRef last) {
    constexpr size_t kMinRegions = 8;
    const PartState& part = parts_[last.part];
    const PackedLayout& layout = *part.layout;
    size_t level = layout.root_level();
    if (level < 2) return;
    if (layout.ChildrenBelow(level) < kMinRegions) --level;
    PrefetchSiteOf(successor_);  // The leaf that names it has come by now.
    successor_ = WinnerAround(last, level);
    const size_t leaf = successor_.row / kLeafRows;
    PrefetchLeaf(part, leaf);
    Prefetch(layout.template Boxes<T>(0, leaf / kFanout),
             layout.dimension() * 2 * kFanout * sizeof(T));
    Prefetch(&part.nodes[leaf / kFanout], sizeof(NodeState));
  }

  // The children of a node that may have rows for the new site. A row moves only if the site is
  // nearer to it than its child's winner is to any site.
  HWY_INLINE uint32_t ChildrenInReach(const Visit& visit, size_t level, size_t node,
                                      const NodeState& state) const {
    const PackedLayout& layout = *parts_[visit.part].layout;
    return ChildrenOf(layout, level, node) &
           visit.probe.NearScores(layout.template Boxes<T>(level, node))
               .AtMost(loosen_(Children::Load(state.reaches)));
  }

  // Gives the new site its rows in its own part, and returns the part's winner. Most sites reach no
  // leaf but their own. The way up from there is known, so no level waits for the one above it.
  HWY_INLINE Winner UpdateUpward(const Visit& visit) {
    PartState& part = parts_[visit.part];
    size_t child = visit.stored.row / kLeafRows;
    MoveRows(visit, child);
    Winner winner = PickRow(visit.part, child);
    for (size_t level = 0; level <= part.layout->root_level(); ++level, child /= kFanout) {
      const size_t node = child / kFanout;
      const uint32_t own = uint32_t{1} << child % kFanout;
      NodeState& state = part.nodes[part.layout->NodeNumber(level, node)];
      if (const uint32_t others = ChildrenInReach(visit, level, node, state) & ~own)
        UpdateChildren(visit, level, node, others);
      // Loading a vector just after one of its lanes was stored would stall.
      const auto reaches = Children::Load(state.reaches).Blend(own, Children::All(winner.score));
      reaches.Store(state.reaches);
      state.winners[child % kFanout] = winner.row;
      winner = PickChild(visit.part, state, reaches);
    }
    return winner;
  }

  // Gives the new site its rows under a node. Returns whether the node's winner may have changed.
  // NOLINTNEXTLINE(misc-no-recursion): a layout has at most seven levels.
  HWY_INLINE bool UpdateNode(const Visit& visit, size_t level, size_t node, T& reach, Row& winner) {
    const PartState& part = parts_[visit.part];
    const NodeState& state = part.nodes[part.layout->NodeNumber(level, node)];
    const uint32_t children = ChildrenInReach(visit, level, node, state);
    if (children == 0 || !UpdateChildren(visit, level, node, children)) return false;
    const Winner picked = PickChild(visit.part, state, Children::Load(state.reaches));
    reach = picked.score;
    winner = picked.row;
    return true;
  }

  // The same under some of its children. Returns whether the winner of any may have changed.
  // NOLINTNEXTLINE(misc-no-recursion): a layout has at most seven levels.
  bool UpdateChildren(const Visit& visit, size_t level, size_t node, uint32_t children) {
    PartState& part = parts_[visit.part];
    const PackedLayout& layout = *part.layout;
    NodeState& state = part.nodes[layout.NodeNumber(level, node)];
    if (level == 0 && layout.root_level() >= 3) {
      for (uint32_t later = children & (children - 1); later != 0; later &= later - 1)
        PrefetchLeaf(part, node * kFanout + std::countr_zero(later));
    }
    // This lets a build yield within the whole passes that its first sites take.
    if (level == 1) meter_.ShouldStop();
    bool changed = false;
    for (; children != 0; children &= children - 1) {
      const int place = std::countr_zero(children);
      const size_t child = node * kFanout + place;
      changed |= level == 0 ? UpdateLeaf(visit, child, state.reaches[place], state.winners[place])
                            : UpdateNode(visit, level - 1, child, state.reaches[place],
                                         state.winners[place]);
    }
    return changed;
  }

  HWY_INLINE bool UpdateLeaf(const Visit& visit, size_t leaf, T& reach, Row& winner) {
    // Distances only fall, so a winner that stayed still wins.
    if (((MoveRows(visit, leaf) >> (winner % kLeafRows)) & 1) == 0) return false;
    const Winner picked = PickRow(visit.part, leaf);
    reach = picked.score;
    winner = picked.row;
    return true;
  }

  // Gives the site the rows of a leaf that are nearer to it. Returns those that moved or went.
  HWY_INLINE uint32_t MoveRows(const Visit& visit, size_t leaf) {
    using Sites = Block<SiteIndex, kLeafRows>;
    LeafState& state = parts_[visit.part].leaves[leaf];
    const Scores offered =
        visit.probe.LeafScores(parts_[visit.part].layout->template Leaf<T>(leaf));
    meter_.Count(kLeafRows);
    const Scores scores = Scores::Load(state.scores);
    const uint32_t chosen = LaneOf(visit.stored, visit.part, leaf);
    uint32_t moving = offered.AtMost(loosen_(scores)) & ~chosen;  // A site keeps its predecessor.
    if ((moving | chosen) == 0) return 0;
    // Where each score is within the other's loosening, only the canonical distance can tell.
    for (uint32_t close = moving & scores.AtMost(loosen_(offered)); close != 0;
         close &= close - 1) {
      const int lane = std::countr_zero(close);
      const PointRef point{visit.part, static_cast<Row>(leaf * kLeafRows + lane)};
      const double distance = DistanceFrom(visit.site, point);
      const Ranked held = Measure(point);
      if (distance > held.insertion_distance ||
          (distance == held.insertion_distance && !Overtakes(held.predecessor)))
        moving &= ~(uint32_t{1} << lane);
    }
    Sites::Load(state.sites).Blend(moving, Sites::All(visit.site)).Store(state.sites);
    scores.Blend(moving, offered).Blend(chosen, Scores::All(kGone)).Store(state.scores);
    return moving | chosen;
  }

  // Whether `next_` comes before a site, which it can only if that was taken out of turn.
  bool Overtakes(uint32_t site) {
    return out_of_turn_ && site >= given_.size() &&
           ComesFirst(snapshot_, next_, Measure(sites_[site]));
  }

  // Lists the remaining rows, once each of them coincides with a site. Inserting them one by one
  // would visit all copies for each.
  void CollectCopies() {
    only_copies_left_ = true;
    for (uint32_t part = 0; part < parts_.size(); ++part) {
      for (Row row = 0; row < snapshot_.parts[part].segment->size(); ++row) {
        const LeafState& leaf = parts_[part].leaves[row / kLeafRows];
        if (leaf.scores[row % kLeafRows] == kGone) continue;
        copies_.push_back({{part, row}, SiteOf({part, row}), 0});
      }
    }
    std::ranges::sort(
        copies_, [this](const Ranked& a, const Ranked& b) { return ComesFirst(snapshot_, b, a); });
  }

  Meter& meter_;
  const Snapshot& snapshot_;
  size_t dimension_;
  typename Probe::Loosen loosen_;
  std::vector<PartState> parts_;
  std::vector<Point> given_;     // The first sites.
  std::vector<PointRef> sites_;  // All of them.
  std::vector<Exact> site_coordinates_;
  Ranked next_{};
  PointRef successor_{};  // The last row that was prefetched.
  bool out_of_turn_ = false;
  bool only_copies_left_ = false;
  std::vector<Ranked> copies_;  // The next one last.
};

}  // namespace farpoint::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
