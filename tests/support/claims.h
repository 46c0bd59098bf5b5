// The paper's claims as docs/algorithms.md states them, each checked by brute force.
#pragma once

#include <set>
#include <span>
#include <string>
#include <vector>

#include "server/greedy/clarkson.h"
#include "server/greedy/heap_order.h"
#include "server/segment/segment.h"

namespace farpoint::test {

// The names of those that do not hold.
using Broken = std::set<std::string>;

// "cell", "cell radius", "neighbor" and "heap", for the present state of a run.
Broken BrokenInvariants(const Metric& metric, const Forest& forest, Clarkson& clarkson,
                        const Constants& constants);

// "radius", "scaling", "radius bound", "packing" and "greedy factor", for a tree on all of `table`.
Broken BrokenClaims(const Metric& metric, const PointTable& table, const GreedyTree& tree,
                    const Constants& constants);

// The most by which the farthest point at any step is farther than the one that comes next.
double GreedyFactorOf(const Metric& metric, const Column& points, std::span<const Insertion> order);
// The most by which a predecessor is farther than the nearest earlier point.
double PredecessorFactorOf(const Metric& metric, const Column& points,
                           std::span<const Insertion> order);
// The largest π for which each node holds all points within π times its split distance.
double StrongPackingOf(const Metric& metric, const Column& points, const GreedyTree& tree);

// Each row as a tree of its own.
Forest LoosePoints(const PointTable& table);

}  // namespace farpoint::test
