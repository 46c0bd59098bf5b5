// Picks between the two ways in which the scan route finds the greedy order.
#include <algorithm>

#include "server/route/clarkson_traversal.h"
#include "server/scan/coder.h"
#include "server/scan/lazy_traversal.h"
#include "server/scan/route.h"

namespace farpoint {

namespace {

// How many scores of the lazy order take as long as one distance of GTRefine with its bookkeeping.
uint64_t ScoresPerDistance(const Metric& metric) { return Coder::Supports(metric) ? 128 : 2; }

// The lazy order is the quicker for a short order, but is quadratic. Where the trees prune,
// GTRefine takes over once the lazy order has cost about as much as all of that would.
class SwitchingTraversal final : public Traversal {
 public:
  SwitchingTraversal(Meter& meter, const Snapshot& snapshot, std::span<const Site> sites)
      : meter_(meter),
        snapshot_(snapshot),
        sites_(sites.begin(), sites.end()),
        first_evaluation_(meter.evaluations()),
        current_(NewLazyTraversal(meter, snapshot, sites)) {}

  const Ranked* Peek() override { return next_ = current_->Peek(); }

  void Advance() override {
    if (is_lazy_) radii_.push_back(next_->insertion_distance);
    current_->Advance();
    if (!is_lazy_ || meter_.evaluations() - first_evaluation_ <= RefiningCost()) return;
    is_lazy_ = false;
    current_.reset();
    current_ = NewRefiningTraversal(meter_, snapshot_, sites_);
    // Finding the sites again is quicker than being given them.
    for (size_t left = radii_.size();
         left > 0 && !meter_.ShouldStop() && current_->Peek() != nullptr; --left)
      current_->Advance();
  }

 private:
  // In scores. GTRefine takes about 8 · 2^d distances a point in d dimensions, and 2^d is the
  // factor by which the sites grew in number while the radius last halved. It also measures all
  // pairs of given sites.
  uint64_t RefiningCost() const {
    const size_t wider =
        std::ranges::lower_bound(radii_, 2 * radii_.back(), std::greater()) - radii_.begin();
    const size_t distances = 8 * (sites_.size() + radii_.size()) / (sites_.size() + wider);
    return (std::clamp<size_t>(distances, 16, 256) * snapshot_.size() +
            sites_.size() * sites_.size() / 2) *
           ScoresPerDistance(snapshot_.metric);
  }

  Meter& meter_;
  const Snapshot& snapshot_;
  std::vector<Site> sites_;
  uint64_t first_evaluation_;
  std::unique_ptr<Traversal> current_;
  const Ranked* next_ = nullptr;
  bool is_lazy_ = true;
  std::vector<double> radii_;  // The insertion distances that the lazy order found.
};

}  // namespace

bool ScanRoute::Prunes(const Snapshot& snapshot) const {
  size_t points = 0;
  for (const Part& part : snapshot.parts)
    points += part.segment->tree().IsLowDimensional() ? part.size() : 0;
  return points > snapshot.size() * 3 / 4;
}

// A search of texts has their sketch, where the lazy order measures every pair.
bool ScanRoute::PrefersSites(const Snapshot& snapshot) const {
  return Coder::Supports(snapshot.metric) && !Prunes(snapshot);
}

std::unique_ptr<Traversal> ScanRoute::NewTraversal(Meter& meter, const Snapshot& snapshot,
                                                   std::span<const Site> sites) const {
  if (Prunes(snapshot)) return std::make_unique<SwitchingTraversal>(meter, snapshot, sites);
  return NewLazyTraversal(meter, snapshot, sites);
}

// A point meets about a fifth of the sites.
uint64_t ScanRoute::TraversalCost(const Snapshot& snapshot, size_t count) const {
  return snapshot.size() *
         std::min<uint64_t>(1 + count / 5 / ScoresPerDistance(snapshot.metric), 64);
}

size_t ScanRoute::MaxResumedSites(const Snapshot& snapshot) const {
  return Prunes(snapshot) ? 1024 : SIZE_MAX;
}

size_t ScanRoute::TraversalBytes(const Snapshot& snapshot, size_t sites) const {
  constexpr size_t kRefineBytesPerRow = 128;
  return std::max(LazyTraversalBytes(snapshot, sites), kRefineBytesPerRow * snapshot.row_count());
}

}  // namespace farpoint
