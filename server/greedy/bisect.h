#pragma once

#include <span>
#include <vector>

#include "server/greedy/forest.h"

namespace farpoint {

// Finishes one cell without its neighbors, once the work budget is spent. Appends insertions that
// hang `points` under step `site`; like its own, their rows are positions in `forest`.
//
// The farthest point becomes a site and takes the points that are nearer to it, as in Clarkson's
// algorithm, but never less than a quarter of the cell nor more than three quarters. So m points
// take O(m log m) distances in any metric. The result is a ball tree, not a greedy one.
//
// A cell of up to `bucket` points is not split: they all hang under its site.
void Bisect(Meter& meter, const Forest& forest, uint32_t site, std::span<const Position> points,
            size_t bucket, std::vector<Insertion>& insertions);

// Builds a ball tree of a forest's points by Bisect() alone, rooted at the smallest id. Its radii
// are exact.
GreedyTree BuildBallTree(Meter& meter, const Forest& forest, size_t bucket);

}  // namespace farpoint
