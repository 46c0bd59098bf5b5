// The points of the exact greedy order, in a sequence that stays in one place for a while. The
// order itself jumps all over a large layout, and then mostly waits for memory. Highway includes
// this file once for each target.
//
// Let d be the distance to the nearest site. A row q *blocks* p if it comes first by d, and
// d(p, q) <= d(q). A row that none blocks may be taken out of turn: no row before it can move it,
// it moves none of those, and as d only falls, that stays so.
#if defined(FARPOINT_LOCAL_TRAVERSAL_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef FARPOINT_LOCAL_TRAVERSAL_INL_H_
#undef FARPOINT_LOCAL_TRAVERSAL_INL_H_
#else
#define FARPOINT_LOCAL_TRAVERSAL_INL_H_
#endif

#include <optional>

#include "server/packed/traversal-inl.h"

HWY_BEFORE_NAMESPACE();
namespace farpoint::HWY_NAMESPACE {

// In each *round* it goes through the *districts*, the nodes of one level, and takes from each all
// rows that score above a floor.
template <typename Probe>
class LocalTraversal final : public PackedTraversal<Probe> {
 public:
  static std::unique_ptr<Traversal> Run(Meter& meter, const Snapshot& snapshot,
                                        const Layouts& layouts, std::span<const Site> sites) {
    return std::make_unique<LocalTraversal>(meter, snapshot, layouts, sites);
  }

  LocalTraversal(Meter& meter, const Snapshot& snapshot, const Layouts& layouts,
                 std::span<const Site> sites)
      : Base(meter, snapshot, layouts, sites), part_(this->parts_[0]), layout_(*part_.layout) {
    this->out_of_turn_ = true;
  }

  const Ranked* Peek() override {
    // The longest chain of blockers to follow. Past it, as along a line of ties, taking the next
    // row in order is quicker.
    constexpr int kMaxBlockers = 6;
    std::optional<Row> row = NextWinner();
    for (int blockers = 0; row && blockers < kMaxBlockers; ++blockers) {
      this->next_ = this->Measure({0, *row});
      const Candidate candidate{this->ProbeAt({0, *row}),
                                part_.leaves[*row / kLeafRows].scores[*row % kLeafRows],
                                blockers == 0};
      row = FindBlocker(candidate, layout_.root_level(), 0);
      if (!row) return &this->next_;
    }
    return Base::Peek();
  }

  void Advance() override {
    Base::Advance();
    // The next row of the same leaf is likely to come in this round too.
    this->PrefetchSiteOf(this->WinnerAround(this->next_.point, 0));
  }

 private:
  using Base = PackedTraversal<Probe>;
  using typename Base::Children;
  using typename Base::Scores;
  using typename Base::T;
  static constexpr size_t kDistrictLevel = 1;
  static constexpr size_t kDistrictLeaves = kFanout * kFanout;
  // A round's floor, as a share of the top score. A lower floor has fewer rounds, and more blockers
  // across the borders.
  static constexpr T kFloorShare = 0.75;
  // A district that yields this many rows in a round is worth reading in whole.
  static constexpr size_t kRowsBeforePrefetch = 8;

  // The row of `next_`.
  struct Candidate {
    Probe probe;
    T score;
    bool wins_district;
  };

  // Returns the first row of the current district, and moves on to the next district or round when
  // none is above the floor. Empty where scores cannot tell, as when they underflow.
  HWY_INLINE std::optional<Row> NextWinner() {
    if (layout_.root_level() <= kDistrictLevel || this->only_copies_left_) return std::nullopt;
    while (true) {
      if (district_ == layout_.ChildrenBelow(kDistrictLevel + 1)) {
        const T top = part_.winner.score;
        if (top <= this->loosen_(T{0}) / kFloorShare || top == std::numeric_limits<T>::infinity())
          return std::nullopt;
        floor_ = top * kFloorShare;
        district_ = 0;
      }
      const auto& above = part_.nodes[layout_.NodeNumber(kDistrictLevel + 1, district_ / kFanout)];
      if (above.reaches[district_ % kFanout] > floor_) {
        if (++taken_ == kRowsBeforePrefetch) PrefetchDistrict();
        return above.winners[district_ % kFanout];
      }
      ++district_;
      taken_ = 0;
    }
  }

  HWY_INLINE void PrefetchDistrict() const {
    const size_t end = std::min(layout_.leaf_count(), (district_ + 1) * kDistrictLeaves);
    for (size_t leaf = district_ * kDistrictLeaves; leaf < end; ++leaf)
      this->PrefetchLeaf(part_, leaf);
  }

  // Returns a row under a node that blocks the candidate, if there is one.
  // NOLINTNEXTLINE(misc-no-recursion): a layout has at most seven levels.
  std::optional<Row> FindBlocker(const Candidate& candidate, size_t level, size_t node) {
    const Children reaches =
        this->loosen_(Children::Load(part_.nodes[layout_.NodeNumber(level, node)].reaches));
    // A blocker scores at least what the candidate does, and at least its score from the candidate.
    uint32_t children =
        Children::All(candidate.score).AtMost(reaches) &
        candidate.probe.NearScores(layout_.template Boxes<T>(level, node)).AtMost(reaches);
    if (candidate.wins_district && level == kDistrictLevel + 1 && node == district_ / kFanout)
      children &= ~(uint32_t{1} << district_ % kFanout);
    for (; children != 0; children &= children - 1) {
      const size_t child = node * kFanout + std::countr_zero(children);
      if (const auto blocker =
              level == 0 ? FindInLeaf(candidate, child) : FindBlocker(candidate, level - 1, child))
        return blocker;
    }
    return std::nullopt;
  }

  // The same in a leaf. It may also return a row that comes first and is a little too far, which
  // does no harm.
  HWY_INLINE std::optional<Row> FindInLeaf(const Candidate& candidate, size_t leaf) {
    const Scores scores = this->loosen_(Scores::Load(part_.leaves[leaf].scores));
    this->meter_.Count(kLeafRows);
    for (uint32_t rows = Scores::All(candidate.score).AtMost(scores) &
                         candidate.probe.LeafScores(layout_.template Leaf<T>(leaf)).AtMost(scores);
         rows != 0; rows &= rows - 1) {
      const Row row = leaf * kLeafRows + std::countr_zero(rows);
      if (ComesFirst(this->snapshot_, this->Measure({0, row}), this->next_)) return row;
    }
    return std::nullopt;
  }

  const typename Base::PartState& part_;
  const PackedLayout& layout_;
  size_t district_ = 0;
  size_t taken_ = 0;  // Rows taken from that district in this round.
  T floor_ = std::numeric_limits<T>::infinity();
};

}  // namespace farpoint::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
