// The first points of the greedy order, by branch and bound. While there are few sites, each new
// one is the nearest to a large part of all rows, and it is cheaper to keep no distance for any of
// them.
//
// Each child of a node keeps a *ceiling*, which no row under it exceeds in score from its nearest
// site. Sites only come, so a ceiling stays true, and is lowered only when a search meets it. A
// node or leaf keeps what its visits found, so that it is scored from each site only once.
#include "server/packed/opening.h"

#include <algorithm>
#include <bit>
#include <memory_resource>
#include <numeric>
#include <utility>
#include <vector>

#include "server/packed/traversal.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "server/packed/opening.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "server/packed/probe-inl.h"

HWY_BEFORE_NAMESPACE();
namespace farpoint::HWY_NAMESPACE {
namespace {

using Arena = std::pmr::monotonic_buffer_resource;
using Sites = std::span<const uint32_t>;

constexpr size_t kUsualPicks = 12;  // Lists begin with room for so many more sites.

// The sites that may be nearest to a row under one node, in their order.
class Candidates {
 public:
  Sites sites() const { return {sites_, size_}; }
  // Those that are not classified yet.
  Sites fresh() const { return sites().subspan(classified_); }

  // `fill` writes at most `most` more sites to where it is told, and returns their number.
  HWY_INLINE void Append(size_t most, Arena& arena, auto fill) {
    if (size_ + most > capacity_) Grow(2 * size_ + most + kUsualPicks, arena);
    size_ += fill(sites_ + size_);
  }

  // Asks `reach`, for each place in fresh(), for a bit for each child that the site may serve.
  HWY_INLINE void Classify(auto reach) {
    const size_t first = std::exchange(classified_, size_);
    for (size_t i = first; i < classified_; ++i) reached_[i] = reach(i - first);
  }

  // Copies to `own` those sites from `first` on that may serve a child. All must be classified.
  HWY_INLINE Sites OfChild(int place, size_t first, uint32_t* own) const {
    return {own, SitesOfChild(sites().subspan(first), reached_ + first, place, own)};
  }

 private:
  HWY_INLINE void Grow(size_t capacity, Arena& arena) {
    uint32_t* both = std::pmr::polymorphic_allocator<uint32_t>(&arena).allocate(2 * capacity);
    std::copy_n(sites_, size_, both);
    std::copy_n(reached_, classified_, both + capacity);
    sites_ = both;
    reached_ = both + capacity;
    capacity_ = capacity;
  }

  uint32_t* sites_ = nullptr;
  uint32_t* reached_ = nullptr;
  size_t size_ = 0;
  size_t classified_ = 0;
  size_t capacity_ = 0;
};

template <typename Probe>
class Opening : public Traversal {
 public:
  static std::unique_ptr<Traversal> Run(Meter& meter, const Snapshot& snapshot,
                                        const Layouts& layouts, std::span<const Site> sites,
                                        size_t budget) {
    return std::make_unique<Opening>(meter, snapshot, layouts, sites, budget);
  }

  Opening(Meter& meter, const Snapshot& snapshot, const Layouts& layouts,
          std::span<const Site> sites, size_t budget)
      : meter_(meter),
        snapshot_(snapshot),
        layouts_(layouts),
        loosen_(layouts.margin),
        budget_(budget) {
    for (const auto& layout : layouts.of_parts)
      roots_.push_back(New<NodeState>(*layout, layout->root_level(), 0));
    sites_.reserve(sites.size() + kUsualPicks);
    probes_.reserve(sites.size() + kUsualPicks);
    near_.reserve((sites.size() + kUsualPicks) * kFanout);
    for (const Site& site : sites) AddSite(site);
  }

  const Ranked* Peek() override {
    if (!rest_ && !FindFarthest()) {
      arena_.release();
      near_ = std::vector<T>();
      rest_ = NewPackedTraversal(meter_, snapshot_, layouts_, sites_);
    }
    return rest_ ? rest_->Peek() : &next_;
  }

  void Advance() override {
    rest_ ? rest_->Advance() : AddSite({snapshot_.PointOf(next_.point), next_.point});
  }

 private:
  using T = typename Probe::T;
  using Children = Block<T, kFanout>;
  using Scores = Block<T, kLeafRows>;

  static constexpr T kNoRows = -std::numeric_limits<T>::infinity();
  static constexpr T kUnknown = std::numeric_limits<T>::infinity();
  // A visit takes about as long as scoring from this many sites.
  static constexpr size_t kVisitCost = 4;

  // What the visits to a node or leaf have found.
  struct State {
    size_t offered = 0;  // How many of its parent's candidates it has taken its own from.
  };
  struct NodeState : State {
    NodeState(const PackedLayout& layout, size_t level, size_t node) {
      Children::All(kNoRows)
          .Blend(FilledBoxes(layout.Boxes<T>(level, node)), Children::All(kUnknown))
          .Store(ceilings);
    }

    T ceilings[kFanout];
    Candidates candidates;
    State* children[kFanout] = {};  // Null before the first visit.
  };
  struct LeafState : State {
    explicit LeafState(uint32_t rows) {
      Scores::All(kNoRows).Blend(rows, Scores::All(kUnknown)).Store(scores);
    }

    T scores[kLeafRows];  // From each row's nearest site.
  };

  // A row that was too close to call with the farthest so far.
  struct Rival {
    PointRef point;
    T loosened;
    const Candidates* candidates;  // Of its leaf's parent.
  };

  void AddSite(const Site& site) {
    sites_.push_back(site);
    const Probe probe(snapshot_.metric, site.point);
    probes_.push_back(probe);
  }

  template <typename Value>
  HWY_INLINE Value* New(const auto&... arguments) {
    return new (arena_.allocate(sizeof(Value), alignof(Value))) Value(arguments...);
  }

  // Returns false if it gave up, or if only copies of the sites are left. The rows of the sites
  // themselves count as such copies.
  bool FindFarthest() {
    top_ = 0;
    rivals_.clear();
    own_.resize(sites_.size());
    near_.resize(sites_.size() * kFanout);
    for (part_ = 0; part_ < roots_.size() && spent_ <= budget_; ++part_) {
      layout_ = layouts_.of_parts[part_].get();
      NodeState& root = *roots_[part_];
      const size_t first = std::exchange(root.offered, sites_.size());
      const size_t count = sites_.size() - first;
      root.candidates.Append(count, arena_, [&](uint32_t* own) {
        std::iota(own, own + count, first);
        return count;
      });
      SearchNode(layout_->root_level(), 0, root);
    }
    next_.insertion_distance = 0;
    for (const Rival& rival : rivals_) {
      if (rival.loosened >= top_ && spent_ <= budget_) Consider(rival);
    }
    return spent_ <= budget_ && next_.insertion_distance > 0;
  }

  // Searches the children that may hold the farthest row, the highest ceiling first. Returns the
  // node's new ceiling.
  // NOLINTNEXTLINE(misc-no-recursion): a layout has at most seven levels.
  T SearchNode(size_t level, size_t node, NodeState& state) {
    const T* boxes = layout_->template Boxes<T>(level, node);
    const Sites fresh = state.candidates.fresh();
    T* const near = near_.data();
    Children lowered = Children::Load(state.ceilings);
    for (size_t i = 0; i < fresh.size(); ++i) {
      const auto scores = probes_[fresh[i]].Enter(*layout_).ExtremeScores(boxes);
      scores.near.Store(near + i * kFanout);
      lowered = lowered.Least(scores.far);
    }
    lowered.Store(state.ceilings);
    spent_ += kVisitCost + fresh.size();

    const Children loosened = loosen_(lowered);
    state.candidates.Classify(
        [&](size_t i) HWY_ATTR { return Children::Load(near + i * kFanout).AtMost(loosened); });
    for (uint32_t open = Children::All(top_).AtMost(loosened); open != 0 && spent_ <= budget_;
         open &= Children::All(top_).AtMost(loosened)) {
      const Children left = Children::All(kNoRows).Blend(open, lowered);
      const int place = std::countr_zero(Children::All(left.Max()).AtMost(left));
      open &= ~(uint32_t{1} << place);
      const size_t child = node * kFanout + place;
      state.ceilings[place] = level > 0
                                  ? SearchNode(level - 1, child, PassDown(state, level - 1, child))
                                  : SearchLeaf(state, child);
    }
    return Children::Load(state.ceilings).Max();
  }

  // Gives a node those of its parent's candidates that may serve it, and returns its state.
  HWY_INLINE NodeState& PassDown(NodeState& parent, size_t level, size_t node) {
    const int place = node % kFanout;
    State*& slot = parent.children[place];
    if (slot == nullptr) slot = New<NodeState>(*layout_, level, node);
    auto& state = static_cast<NodeState&>(*slot);
    const size_t first = std::exchange(state.offered, parent.candidates.sites().size());
    state.candidates.Append(state.offered - first, arena_, [&](uint32_t* own) HWY_ATTR {
      return parent.candidates.OfChild(place, first, own).size();
    });
    return state;
  }

  // Notes the rows that may be the farthest, and returns the leaf's new ceiling.
  HWY_INLINE T SearchLeaf(NodeState& parent, size_t leaf) {
    const int place = leaf % kFanout;
    State*& slot = parent.children[place];
    if (slot == nullptr)
      slot = New<LeafState>(layout_->RowsOf(leaf, snapshot_.parts[part_].excluded.get()));
    auto& state = static_cast<LeafState&>(*slot);
    const size_t first = std::exchange(state.offered, parent.candidates.sites().size());
    const Sites fresh = parent.candidates.OfChild(place, first, own_.data());
    const T* rows = layout_->template Leaf<T>(leaf);
    Scores scores = Scores::Load(state.scores);
    for (const uint32_t site : fresh)
      scores = scores.Least(probes_[site].Enter(*layout_).LeafScores(rows));
    scores.Store(state.scores);
    spent_ += kVisitCost + fresh.size();
    meter_.Count(fresh.size() * kLeafRows);
    const T ceiling = scores.Max();
    if (loosen_(ceiling) < top_) return ceiling;
    top_ = std::max(top_, ceiling);
    for (uint32_t lanes = Scores::All(top_).AtMost(loosen_(scores)); lanes != 0;
         lanes &= lanes - 1) {
      const int lane = std::countr_zero(lanes);
      rivals_.push_back({{part_, static_cast<Row>(leaf * kLeafRows + lane)},
                         loosen_(state.scores[lane]),
                         &parent.candidates});
      ++spent_;
    }
    return ceiling;
  }

  // Makes a row `next_` if its canonical distance from the sites puts it first.
  void Consider(const Rival& rival) {
    const int place = rival.point.row / kLeafRows % kFanout;
    const Sites sites = rival.candidates->OfChild(place, 0, own_.data());
    Ranked ranked{rival.point, 0, kInfinity};
    for (const uint32_t site : sites) {
      const double distance = meter_.Distance(sites_[site].point, snapshot_.PointOf(rival.point));
      if (distance < ranked.insertion_distance) ranked = {rival.point, site, distance};
    }
    spent_ += sites.size();
    if (ranked.insertion_distance > 0 && ComesFirst(snapshot_, ranked, next_)) next_ = ranked;
  }

  Meter& meter_;
  const Snapshot& snapshot_;
  Layouts layouts_;
  typename Probe::Loosen loosen_;
  size_t budget_;
  size_t spent_ = 0;
  std::vector<Site> sites_;
  std::vector<Probe> probes_;
  Arena arena_{size_t{1} << 16};     // Holds all states.
  std::vector<NodeState*> roots_;    // For each part.
  std::unique_ptr<Traversal> rest_;  // Once it has handed over.

  // The search under way.
  uint32_t part_ = 0;
  const PackedLayout* layout_ = nullptr;
  T top_ = 0;  // The highest score of a row so far.
  std::vector<Rival> rivals_;
  std::vector<uint32_t> own_;  // The sites of one leaf.
  std::vector<T> near_;        // The near scores of one node, for each of its fresh sites.
  Ranked next_{};
};

Traversal* NewOpeningOnTarget(Meter& meter, const Snapshot& snapshot, const Layouts& layouts,
                              std::span<const Site> sites, size_t budget) {
  return RunWithProbe<Opening>(snapshot.metric, layouts, meter, snapshot, layouts, sites, budget)
      .release();
}

}  // namespace
}  // namespace farpoint::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace farpoint {

HWY_EXPORT(NewOpeningOnTarget);

std::unique_ptr<Traversal> NewOpening(Meter& meter, const Snapshot& snapshot,
                                      const Layouts& layouts, std::span<const Site> sites,
                                      size_t budget) {
  if (sites.empty() || sites.size() > budget)
    return NewPackedTraversal(meter, snapshot, layouts, sites);
  return std::unique_ptr<Traversal>(
      HWY_DYNAMIC_DISPATCH(NewOpeningOnTarget)(meter, snapshot, layouts, sites, budget));
}

size_t OpeningBudget(const Layouts& layouts) {
  size_t leaves = 0;
  for (const auto& layout : layouts.of_parts) leaves += layout->leaf_count();
  return 2 * leaves;
}

}  // namespace farpoint
#endif
