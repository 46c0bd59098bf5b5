#pragma once

#include <algorithm>
#include <cstdint>
#include <span>
#include <vector>

#include "server/metric/metric.h"

namespace farpoint {

// Cells are numbered in the order in which their sites were inserted.
using CellId = uint32_t;

// Which cells of a Voronoi diagram can take points from one another.
//
// The Neighbor Invariant: if uninserted points a' in cell a and b' in cell b have
// β d(a', b') < d(b', b), there is an edge between a and b.
//
// The graph keeps each cell's radius bound. Radii only fall, so an edge that has become too long
// stays so, and pruning can wait until a list is next read.
class NeighborGraph {
 public:
  struct Edge {
    CellId cell;
    double length;  // Between the sites.
  };

  NeighborGraph(const Metric& metric, double cell_approximation)
      : metric_(metric), inverse_beta_(1 / cell_approximation) {}

  void AddCell(double radius) {
    radii_.push_back(radius);
    edges_.emplace_back();
  }

  // No point of the cell is farther from its site. 0 once the cell is finished.
  double radius(CellId cell) const { return radii_[cell]; }
  void LowerRadius(CellId cell, double radius) {
    radii_[cell] = std::min(radii_[cell], radius);
    if (radius == 0) Isolate(cell);
  }

  // Whether the invariant can need an edge between sites at least `length` apart. For a' and b' as
  // above, d(a, b) <= d(a, a') + d(a', b') + d(b', b) < Ra + Rb / β + Rb.
  bool MayNeedEdge(CellId a, CellId b, double length) const {
    const auto [smaller, larger] = std::minmax(radii_[a], radii_[b]);
    return smaller > 0 && length <= metric_.UpperBound(smaller + larger, larger * inverse_beta_);
  }

  void AddEdge(CellId a, CellId b, double length) {
    edges_[a].push_back({b, length});
    edges_[b].push_back({a, length});
    stored_edges_ += 2;
  }

  // Prunes the cell's edges and returns the rest, valid until the graph next changes.
  std::span<const Edge> Neighbors(CellId cell) {
    stored_edges_ -= std::erase_if(
        edges_[cell], [&](const Edge& edge) { return !MayNeedEdge(cell, edge.cell, edge.length); });
    return edges_[cell];
  }

  // Forgets the edges that `cell` lists.
  void Isolate(CellId cell) {
    stored_edges_ -= edges_[cell].size();
    edges_[cell] = std::vector<Edge>();
  }

  size_t stored_edges() const { return stored_edges_; }

 private:
  const Metric& metric_;
  double inverse_beta_;
  std::vector<double> radii_;
  std::vector<std::vector<Edge>> edges_;
  size_t stored_edges_ = 0;
};

}  // namespace farpoint
