#include "server/greedy/clarkson.h"

#include <algorithm>

namespace farpoint {
namespace {

std::unique_ptr<CellQueue> NewQueue(const Forest& forest, const Constants& constants) {
  if (constants.bucket_ratio == 1) return std::make_unique<ExactQueue>(forest);
  return std::make_unique<BucketQueue>(constants.bucket_ratio, constants.bucket_count);
}

}  // namespace

Clarkson::Clarkson(Meter& meter, const Forest& forest, const Constants& constants,
                   std::span<const Position> sites)
    : forest_(forest),
      diagram_(meter, forest, constants, sites.front()),
      queue_(NewQueue(forest, constants)) {
  for (const Position site : sites) {
    if (!insertions_.empty()) diagram_.InsertAnywhere(site);
    insertions_.push_back({site, 0, kInfinity});
    if (meter.ShouldStop()) break;
  }
  for (CellId cell = 0; cell < diagram_.cell_count(); ++cell) Enqueue(cell);
  ChooseNextCell();
}

void Clarkson::InsertNext() {
  const CellId parent = next_cell_.value_or(0);
  const VoronoiDiagram::Member& next = diagram_.farthest(parent);
  insertions_.push_back({next.node.center, parent, next.distance});
  const CellId fresh = diagram_.InsertFarthest(parent);
  Enqueue(parent);
  Enqueue(fresh);
  ChooseNextCell();
}

void Clarkson::InsertCopies() {
  std::vector<Insertion> copies = diagram_.Copies();
  std::ranges::sort(copies, {}, [&](const Insertion& copy) { return forest_.id(copy.row); });
  insertions_.insert(insertions_.end(), copies.begin(), copies.end());
}

QueuedCell Clarkson::EntryOf(CellId cell) const {
  return {diagram_.radius(cell), cell, diagram_.farthest(cell).node.center};
}

void Clarkson::Enqueue(CellId cell) {
  if (!diagram_.IsFinished(cell)) queue_->Push(EntryOf(cell));
}

void Clarkson::ChooseNextCell() {
  next_cell_.reset();
  while (const std::optional<QueuedCell> entry = queue_->Pop()) {
    if (!diagram_.IsFinished(entry->cell) && *entry == EntryOf(entry->cell)) {
      next_cell_ = entry->cell;
      return;
    }
    Enqueue(entry->cell);  // It lost points while it waited.
  }
}

}  // namespace farpoint
