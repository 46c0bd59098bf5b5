#pragma once

#include <memory>
#include <optional>
#include <span>
#include <vector>

#include "server/greedy/cell_queue.h"
#include "server/greedy/voronoi_diagram.h"

namespace farpoint {

// Clarkson's algorithm, one insertion at a time: take a cell of nearly the largest radius, and make
// its farthest point a site. On loose points it builds a greedy tree; on trees it is GTMerge, or
// with exact constants GTRefine.
//
// The Heap Invariant: off the backburner, no cell's radius exceeds γ times the next insertion
// distance. Because of the backburner, the order of insertion is greedy only with an exact queue.
class Clarkson {
 public:
  // `sites` are inserted first, in order; there must be at least one. The meter and the forest
  // must outlive this object.
  Clarkson(Meter& meter, const Forest& forest, const Constants& constants,
           std::span<const Position> sites);

  // The cell that the next site comes from, or none once all cells are finished.
  std::optional<CellId> next_cell() const { return next_cell_; }
  // Needs a next cell.
  void InsertNext();
  // Once all cells are finished, appends the points that coincide with sites, by ascending id.
  void InsertCopies();

  // What was inserted so far. Each `row` is a position in the forest, and step i made cell i.
  const std::vector<Insertion>& insertions() const { return insertions_; }
  std::vector<Insertion> TakeInsertions() { return std::move(insertions_); }

  VoronoiDiagram& diagram() { return diagram_; }
  const CellQueue& queue() const { return *queue_; }

 private:
  QueuedCell EntryOf(CellId cell) const;
  void Enqueue(CellId cell);
  void ChooseNextCell();

  const Forest& forest_;
  VoronoiDiagram diagram_;
  std::unique_ptr<CellQueue> queue_;
  std::optional<CellId> next_cell_;
  std::vector<Insertion> insertions_;
};

}  // namespace farpoint
