#include "tests/support/claims.h"

#include <algorithm>
#include <functional>

namespace farpoint::test {
namespace {

// The claims are about real numbers, and distances are rounded.
bool Exceeds(double value, double bound) { return value > bound * (1 + 1e-9); }

void ForEachNode(const GreedyTree& tree, const std::function<void(Node)>& visit) {
  for (Position center = 0; center < tree.size(); ++center) {
    for (Node node = tree.Subtree(center); !node.IsLeaf(); node = tree.Left(node)) visit(node);
  }
}

// Calls `visit(step, nearest)` with each row's distance to the points before that step.
void Replay(const Metric& metric, const Column& points, std::span<const Insertion> order,
            const std::function<void(const Insertion&, const std::vector<double>&)>& visit) {
  std::vector<double> nearest(points.size(), kInfinity);
  for (const Insertion& step : order) {
    if (&step != order.data()) visit(step, nearest);
    for (Row row = 0; row < points.size(); ++row)
      nearest[row] = std::min(nearest[row], metric.Distance(points[step.row], points[row]));
  }
}

}  // namespace

Broken BrokenInvariants(const Metric& metric, const Forest& forest, Clarkson& clarkson,
                        const Constants& constants) {
  VoronoiDiagram& diagram = clarkson.diagram();
  const double beta = constants.cell_approximation;
  const auto distance = [&](Position a, Position b) {
    return metric.Distance(forest.point(a), forest.point(b));
  };
  struct Waiting {
    Position position;
    CellId cell;
    double distance;
  };
  std::vector<Waiting> waiting;
  for (CellId cell = 0; cell < diagram.cell_count(); ++cell) {
    for (const Position point : diagram.PointsOf(cell))
      waiting.push_back({point, cell, distance(point, diagram.site(cell))});
  }

  Broken broken;
  const std::optional<CellId> next = clarkson.next_cell();
  for (const Waiting& point : waiting) {
    if (point.distance > diagram.radius(point.cell)) broken.insert("cell radius");
    for (CellId other = 0; other < diagram.cell_count(); ++other) {
      if (Exceeds(point.distance, beta * distance(point.position, diagram.site(other))))
        broken.insert("cell");
    }
    if (!next ||
        (!clarkson.queue().IsOnBackburner(point.cell) &&
         Exceeds(point.distance, constants.heap_factor() * diagram.farthest(*next).distance))) {
      broken.insert("heap");
    }
    for (const Waiting& other : waiting) {
      if (!diagram.has_graph() || other.cell == point.cell ||
          !Exceeds(point.distance, beta * distance(point.position, other.position)))
        continue;
      if (std::ranges::count(diagram.graph().Neighbors(other.cell), point.cell,
                             &NeighborGraph::Edge::cell) == 0)
        broken.insert("neighbor");
    }
  }
  return broken;
}

Broken BrokenClaims(const Metric& metric, const PointTable& table, const GreedyTree& tree,
                    const Constants& constants) {
  const auto distance = [&](Position a, Position b) {
    return metric.Distance(table.points[tree.rows[a]], table.points[tree.rows[b]]);
  };
  const std::vector<double>& epsilon = tree.insertion_distances;
  const double scaling = constants.lazy_move / constants.heap_factor();
  Broken broken;
  ForEachNode(tree, [&](Node node) {
    double radius = 0;
    for (Position position = node.begin; position < node.end; ++position)
      radius = std::max(radius, distance(node.center, position));
    if (radius != tree.Radius(node)) broken.insert("radius");
    if (Exceeds(distance(node.center, node.begin), epsilon[node.center] / scaling))
      broken.insert("scaling");
    if (scaling > 1 &&
        Exceeds(radius, std::min(epsilon[node.center],
                                 scaling * constants.heap_factor() * epsilon[node.begin]) /
                            (scaling - 1))) {
      broken.insert("radius bound");
    }
  });
  for (Position a = 0; a < tree.size(); ++a) {
    for (Position b = 0; b < a; ++b) {
      if (Exceeds(std::min(epsilon[a], epsilon[b]), constants.cell_approximation * distance(a, b)))
        broken.insert("packing");
    }
  }
  if (Exceeds(GreedyFactorOf(metric, table.points, HeapOrderOf(tree, table.ids)),
              constants.greedy_factor()))
    broken.insert("greedy factor");
  return broken;
}

double GreedyFactorOf(const Metric& metric, const Column& points,
                      std::span<const Insertion> order) {
  double factor = 1;
  Replay(metric, points, order, [&](const Insertion& step, const std::vector<double>& nearest) {
    if (const double farthest = std::ranges::max(nearest); farthest > 0)
      factor = std::max(factor, farthest / nearest[step.row]);
  });
  return factor;
}

double PredecessorFactorOf(const Metric& metric, const Column& points,
                           std::span<const Insertion> order) {
  double factor = 1;
  Replay(metric, points, order, [&](const Insertion& step, const std::vector<double>& nearest) {
    const double distance = metric.Distance(points[step.row], points[order[step.predecessor].row]);
    if (distance > 0) factor = std::max(factor, distance / nearest[step.row]);
  });
  return factor;
}

double StrongPackingOf(const Metric& metric, const Column& points, const GreedyTree& tree) {
  double packing = kInfinity;
  ForEachNode(tree, [&](Node parent) {
    const double split = tree.insertion_distances[parent.begin];
    for (const Node node : {tree.Left(parent), tree.Right(parent)}) {
      for (Position other = 0; other < tree.size() && split > 0; ++other) {
        if (other == node.center || (other >= node.begin && other < node.end)) continue;
        packing = std::min(
            packing,
            metric.Distance(points[tree.rows[node.center]], points[tree.rows[other]]) / split);
      }
    }
  });
  return packing;
}

Forest LoosePoints(const PointTable& table) {
  Forest forest;
  for (Row row = 0; row < table.size(); ++row)
    forest.AddPoint(table.points[row], table.ids[row], row);
  return forest;
}

}  // namespace farpoint::test
