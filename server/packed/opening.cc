// The first points of the greedy order, by branch and bound. While there are few sites, each new
// one is the nearest to a large part of all rows, and it is cheaper to keep no distance for any of
// them.
//
// Each child of a node keeps a *ceiling*, which no row under it exceeds in score from its nearest
// site. Sites only come, so a ceiling stays true, and is lowered only when a search meets it.
#include "server/packed/opening.h"

#include <algorithm>
#include <array>
#include <bit>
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
    for (const Site& site : sites) AddSite(site);
    for (const auto& layout : layouts.of_parts)
      ceilings_.emplace_back(layout->node_count() * kFanout, std::numeric_limits<T>::infinity());
  }

  const Ranked* Peek() override {
    if (!rest_ && !FindFarthest()) {
      ceilings_.clear();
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
  using Sites = std::span<const uint32_t>;

  static constexpr T kNoRows = -std::numeric_limits<T>::infinity();

  void AddSite(const Site& site) {
    all_.push_back(sites_.size());
    sites_.push_back(site);
    const Probe probe(snapshot_.metric, site.point);
    probes_.push_back(probe);
  }

  // Returns false if it gave up, or if only copies of the sites are left. The rows of the sites
  // themselves count as such copies.
  bool FindFarthest() {
    next_.insertion_distance = 0;
    top_ = 0;
    for (part_ = 0; part_ < ceilings_.size(); ++part_) {
      layout_ = layouts_.of_parts[part_].get();
      for (Probe& probe : probes_) probe.Enter(*layout_);
      SearchNode(layout_->root_level(), 0, all_);
    }
    return spent_ <= budget_ && next_.insertion_distance > 0;
  }

  // Searches the children that may hold the farthest row, the highest ceiling first. `sites`
  // include the nearest to each row. Returns the node's new ceiling.
  // NOLINTNEXTLINE(misc-no-recursion): a layout has at most seven levels.
  T SearchNode(size_t level, size_t node, Sites sites) {
    const T* boxes = layout_->template Boxes<T>(level, node);
    T* ceilings = &ceilings_[part_][layout_->NodeNumber(level, node) * kFanout];
    Children lowered = Children::Load(ceilings);
    for (const uint32_t site : sites) lowered = lowered.Least(probes_[site].FarScores(boxes));
    lowered = Children::All(kNoRows).Blend(ChildrenOf(*layout_, level, node), lowered);
    lowered.Store(ceilings);
    spent_ += sites.size();

    const Children loosened = loosen_(lowered);
    uint32_t open = Children::All(top_).AtMost(loosened);
    if (open == 0) return lowered.Max();
    auto& [reached, own] = scratch_[level];
    reached.resize(sites.size());
    own.resize(sites.size());
    for (size_t i = 0; i < sites.size(); ++i)
      reached[i] = probes_[sites[i]].NearScores(boxes).AtMost(loosened);
    for (; open != 0 && spent_ <= budget_; open &= Children::All(top_).AtMost(loosened)) {
      const Children left = Children::All(kNoRows).Blend(open, lowered);
      const int place = std::countr_zero(Children::All(left.Max()).AtMost(left));
      open &= ~(uint32_t{1} << place);
      const size_t count = SitesOfChild(sites, reached.data(), place, own.data());
      const size_t child = node * kFanout + place;
      ceilings[place] = count == 0  ? kNoRows
                        : level > 0 ? SearchNode(level - 1, child, {own.data(), count})
                                    : SearchLeaf(child, {own.data(), count});
    }
    return Children::Load(ceilings).Max();
  }

  HWY_INLINE T SearchLeaf(size_t leaf, Sites sites) {
    Scores scores =
        Scores::All(kNoRows).Blend(layout_->RowsOf(leaf, snapshot_.parts[part_].excluded.get()),
                                   Scores::All(std::numeric_limits<T>::infinity()));
    for (const uint32_t site : sites)
      scores = scores.Least(probes_[site].LeafScores(layout_->template Leaf<T>(leaf)));
    spent_ += sites.size();
    meter_.Count(sites.size() * kLeafRows);
    const T ceiling = scores.Max();
    top_ = std::max(top_, ceiling);
    for (uint32_t rivals = Scores::All(top_).AtMost(loosen_(scores)); rivals != 0;
         rivals &= rivals - 1)
      Consider({part_, static_cast<Row>(leaf * kLeafRows + std::countr_zero(rivals))}, sites);
    return ceiling;
  }

  // Makes a row `next_` if its canonical distance from the sites puts it first.
  void Consider(PointRef point, Sites sites) {
    Ranked rival{point, sites[0], kInfinity};
    for (const uint32_t site : sites) {
      const double distance = meter_.Distance(sites_[site].point, snapshot_.PointOf(point));
      if (distance < rival.insertion_distance) rival = {point, site, distance};
    }
    spent_ += sites.size();
    if (rival.insertion_distance > 0 && ComesFirst(snapshot_, rival, next_)) next_ = rival;
  }

  Meter& meter_;
  const Snapshot& snapshot_;
  Layouts layouts_;
  typename Probe::Loosen loosen_;
  size_t budget_;
  size_t spent_ = 0;
  std::vector<Site> sites_;
  std::vector<Probe> probes_;
  std::vector<uint32_t> all_;             // The numbers of all sites.
  std::vector<std::vector<T>> ceilings_;  // For each part.
  std::unique_ptr<Traversal> rest_;       // Once it has handed over.

  // The search under way.
  uint32_t part_ = 0;
  const PackedLayout* layout_ = nullptr;
  T top_ = 0;  // The highest score of a row so far.
  Ranked next_{};
  struct Scratch {
    // For each site of a node, a bit for each child that it may serve.
    std::vector<uint32_t> reached;
    std::vector<uint32_t> own;  // The sites of one child.
  };
  std::array<Scratch, PackedLayout::kMaxLevels> scratch_;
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
