// A point's distance to the sites only falls, so a stale bound on it stays true. A point whose
// bound is below a threshold can therefore sleep, and miss sites, for as long as others are above
// it.
//
// Each *wave* lowers the threshold and wakes the points above it. They meet the sites that they
// missed until they may sleep again. The few that meet all and stay above are the *finalists*, and
// the order goes on among those until none is above the threshold.
#include "server/scan/lazy_traversal.h"

#include <algorithm>

#include "server/column/sample.h"
#include "server/route/parallel.h"
#include "server/scan/codes.h"
#include "server/scan/matcher.h"

namespace farpoint {

namespace {

constexpr double kChosen = -1;

Standings NewStandings(const Snapshot& snapshot) {
  Standings all{snapshot.AllPoints(), LargeArray<double>(snapshot.size(), kInfinity),
                LargeArray<Standings::Standing>(snapshot.size())};
  const uint32_t largest =
      std::ranges::max_element(snapshot.parts, {}, &Part::size) - snapshot.parts.begin();
  std::ranges::rotate(all.points,
                      std::ranges::lower_bound(all.points, largest, {}, &PointRef::part));
  return all;
}

class LazyTraversal final : public Traversal {
 public:
  LazyTraversal(Meter& meter, const Snapshot& snapshot, std::span<const Site> sites)
      : meter_(meter),
        snapshot_(snapshot),
        all_(NewStandings(snapshot)),
        matcher_(Coder::Supports(snapshot.metric) ? NewCodeMatcher(meter, snapshot, sites, all_)
                                                  : NewPlainMatcher(snapshot, all_)),
        sampled_(SampleRows(all_.points.size(), kSampleSize)),
        left_(all_.points.size()) {
    for (const Site& site : sites) {
      site.stored ? Choose(CandidateOf(*site.stored)) : AddSite(site.point);
      if (meter.ShouldStop()) return;
    }
    given_sites_ = site_count_;
  }

  const Ranked* Peek() override {
    while (left_ > 0 && !meter_.ShouldStop()) {
      if (finalists_.empty()) {
        RunWave();
        continue;
      }
      const uint32_t top = finalists_.front();
      const Standings::Standing& own = all_.standings[top];
      // Nothing is nearer than 0, and ties go to the earlier site.
      if (own.checked == site_count_ || own.distance == 0)
        return &(next_ = {all_.points[top], own.nearest, own.distance});
      PopFinalist();
      matcher_->Check(meter_, {&top, 1}, threshold_);
      if (all_.bounds[top] < threshold_) continue;
      finalists_.push_back(top);
      std::ranges::push_heap(finalists_, ComesLater());
    }
    return nullptr;
  }

  void Advance() override { Choose(PopFinalist()); }

 private:
  static constexpr size_t kSampleSize = 1024;
  // The least and the most of the sample that a wave wakes.
  static constexpr size_t kMinWoken = kSampleSize / 64;
  static constexpr size_t kMaxWoken = kSampleSize / 2;

  using Step = void (Matcher::*)(Meter&, std::span<const uint32_t>, double);

  struct Later {
    const LazyTraversal& order;

    bool operator()(uint32_t a, uint32_t b) const {
      const Standings& all = order.all_;
      if (all.bounds[a] != all.bounds[b]) return all.bounds[a] < all.bounds[b];
      return order.snapshot_.IdOf(all.points[a]) > order.snapshot_.IdOf(all.points[b]);
    }
  };
  Later ComesLater() const { return {*this}; }

  uint32_t CandidateOf(PointRef point) const {
    const auto key = [first = all_.points[0].part](PointRef each) {
      return std::pair(each.part - first, each.row);  // Earlier parts wrap around to the end.
    };
    return std::ranges::lower_bound(all_.points, key(point), {}, key) - all_.points.begin();
  }

  void AddSite(Point site) {
    matcher_->AddSite(site);
    ++site_count_;
  }

  void Choose(uint32_t candidate) {
    AddSite(snapshot_.PointOf(all_.points[candidate]));
    all_.bounds[candidate] = kChosen;
    --left_;
  }

  uint32_t PopFinalist() {
    std::ranges::pop_heap(finalists_, ComesLater());
    const uint32_t top = finalists_.back();
    finalists_.pop_back();
    return top;
  }

  // Any threshold gives the same order. A lower one makes fewer waves, but has points meet sites
  // that they might never have needed to, so the number of finalists grows with the order.
  void RunWave() {
    const size_t wanted = surplus_ * std::min<size_t>(128 + (site_count_ - given_sites_) / 2, 2048);
    Wake();
    Run(&Matcher::Screen);
    if (awake_.size() < wanted) woken_ = std::min(2 * woken_, kMaxWoken);
    if (awake_.size() > 4 * wanted) woken_ = std::max(woken_ / 2, kMinWoken);
    const bool is_cut = awake_.size() > wanted;
    if (is_cut) {
      threshold_ = BoundOfRank(awake_, wanted);
      DropSleepers();
    }
    Run(&Matcher::Check);
    // While sites are few and far, screening is loose, and whole waves can fail the check.
    surplus_ = is_cut && awake_.empty() ? 2 * surplus_ : CeilDiv(surplus_, 2);
    finalists_.assign(awake_.begin(), awake_.end());
    std::ranges::make_heap(finalists_, ComesLater());
  }

  double BoundOfRank(std::span<const uint32_t> candidates, size_t rank) const {
    std::vector<double> bounds(candidates.size());
    std::ranges::transform(candidates, bounds.begin(),
                           [&](uint32_t each) { return all_.bounds[each]; });
    std::ranges::nth_element(bounds, bounds.begin() + static_cast<ptrdiff_t>(rank), std::greater());
    return bounds[rank];
  }

  void Wake() {
    threshold_ = std::max(0.0, BoundOfRank(sampled_, woken_ * sampled_.size() / kSampleSize));
    // Without a branch, which the processor could not predict.
    listed_.resize(all_.bounds.size());
    uint32_t* end = listed_.data();
    const double threshold = threshold_;
    for (uint32_t candidate = 0; const double bound : all_.bounds) {
      *end = candidate++;
      end += bound >= threshold ? 1 : 0;
    }
    awake_ = {listed_.data(), end};
  }

  void DropSleepers() {
    const auto asleep = [&](uint32_t candidate) { return all_.bounds[candidate] < threshold_; };
    awake_ = {awake_.begin(), std::ranges::remove_if(awake_, asleep).begin()};
  }

  // Takes a step on all candidates that are awake.
  void Run(Step step) {
    // A task's codes should stay in the cache while they meet block after block.
    constexpr size_t kMaxTaskSize = 512;
    constexpr size_t kMinTaskSize = 32;
    const size_t size =
        std::clamp(awake_.size() / (4 * ArenaThreads()), kMinTaskSize, kMaxTaskSize);
    InStretches(meter_, awake_.size(), size, [&](Meter& meter, size_t first, size_t count) {
      (*matcher_.*step)(meter, awake_.subspan(first, count), threshold_);
    });
    DropSleepers();
  }

  Meter& meter_;
  const Snapshot& snapshot_;
  Standings all_;
  std::unique_ptr<Matcher> matcher_;
  std::vector<uint32_t> sampled_;  // Their bounds set each wave's threshold.
  size_t woken_ = kMinWoken;
  size_t surplus_ = 1;  // How many candidates a wave checks for each finalist that it wants.
  size_t left_;
  size_t site_count_ = 0;
  size_t given_sites_ = 0;
  double threshold_ = kInfinity;
  std::vector<uint32_t> listed_;
  std::span<uint32_t> awake_;        // In `listed_`.
  std::vector<uint32_t> finalists_;  // A heap. All other bounds are below the threshold.
  Ranked next_{};
};

}  // namespace

std::unique_ptr<Traversal> NewLazyTraversal(Meter& meter, const Snapshot& snapshot,
                                            std::span<const Site> sites) {
  return std::make_unique<LazyTraversal>(meter, snapshot, sites);
}

size_t LazyTraversalBytes(const Snapshot& snapshot, size_t sites) {
  constexpr size_t kBytesPerPoint = sizeof(PointRef) + sizeof(Standings::Standing) + 24;
  const size_t width = Coder::Supports(snapshot.metric) ? Coder::WidthOf(snapshot.metric) : 0;
  // The codes of the largest part are ready, but are made again if the others lie far outside its
  // grid.
  return snapshot.size() * kBytesPerPoint + (snapshot.size() + sites) * width +
         2 * sites * sizeof(Point);
}

}  // namespace farpoint
