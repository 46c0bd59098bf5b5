#include "server/route/clarkson_traversal.h"

#include <utility>

#include "absl/container/flat_hash_map.h"
#include "server/greedy/clarkson.h"

namespace farpoint {
namespace {

class ClarksonTraversal final : public Traversal {
 public:
  // The rows of `forest` are indices into `points`.
  ClarksonTraversal(Meter& meter, const Snapshot& snapshot, std::span<const Site> sites,
                    Forest forest, std::vector<PointRef> points)
      : forest_(std::move(forest)),
        points_(std::move(points)),
        clarkson_(meter, forest_, Constants(), PlaceSites(snapshot, sites)),
        next_(clarkson_.insertions().size()) {}

  const Ranked* Peek() override {
    if (const std::optional<CellId> cell = clarkson_.next_cell()) {
      const VoronoiDiagram::Member& next = clarkson_.diagram().farthest(*cell);
      return &(peeked_ = {points_[forest_.row(next.node.center)], *cell, next.distance});
    }
    if (!std::exchange(has_copies_, true)) clarkson_.InsertCopies();
    if (next_ == clarkson_.insertions().size()) return nullptr;
    const Insertion& copy = clarkson_.insertions()[next_];
    return &(peeked_ = {points_[forest_.row(copy.row)], copy.predecessor, 0});
  }

  void Advance() override {
    if (clarkson_.next_cell()) clarkson_.InsertNext();
    ++next_;
  }

 private:
  // Finds each site in the forest, or adds it as an absent point.
  std::vector<Position> PlaceSites(const Snapshot& snapshot, std::span<const Site> sites) {
    absl::flat_hash_map<Id, size_t> stored;
    std::vector<Position> positions;
    for (const Site& site : sites) {
      if (site.stored) stored[snapshot.IdOf(*site.stored)] = positions.size();
      positions.push_back(forest_.AddPoint(site.point, Id(), Forest::kAbsent));
    }
    for (Position position = 0; position < forest_.size() && !stored.empty(); ++position) {
      if (forest_.row(position) == Forest::kAbsent) continue;
      if (const auto site = stored.extract(forest_.id(position)))
        positions[site.mapped()] = position;
    }
    return positions;
  }

  Forest forest_;
  std::vector<PointRef> points_;
  Clarkson clarkson_;
  size_t next_;
  bool has_copies_ = false;
  Ranked peeked_{};
};

}  // namespace

std::unique_ptr<Traversal> NewRefiningTraversal(Meter& meter, const Snapshot& snapshot,
                                                std::span<const Site> sites) {
  return std::make_unique<ClarksonTraversal>(meter, snapshot, sites, ForestOf(snapshot),
                                             snapshot.AllPoints());
}

std::unique_ptr<Traversal> NewSampleTraversal(Meter& meter, const Snapshot& snapshot,
                                              std::span<const Site> sites,
                                              std::vector<PointRef> sample) {
  Forest forest;
  for (const PointRef point : sample)
    forest.AddPoint(snapshot.PointOf(point), snapshot.IdOf(point), forest.size());
  return std::make_unique<ClarksonTraversal>(meter, snapshot, sites, std::move(forest),
                                             std::move(sample));
}

}  // namespace farpoint
