// Seeded points in many coordinates that have a structure, as embeddings do.
#pragma once

#include "tests/support/scene.h"

namespace farpoint::test {

struct Embeddings {
  size_t rank = 12;          // They lie near a subspace of this dimension,
  double noise = 0.02;       // by about this much on each axis,
  double offset = 0;         // and this far from the origin on each.
  size_t outlier_every = 0;  // If not 0, one in so many is a thousand times as far out.

  // `count` points under the `uint` ids from `first_id` on. Bit vectors get the signs.
  PointTable Table(const Metric& metric, size_t count, Random& random, uint64_t first_id = 0) const;
};

// A segment of each table. If `deletes`, every seventh row is deleted.
Scene SceneOf(const Metric& metric, const std::vector<PointTable>& tables, bool deletes = false);

}  // namespace farpoint::test
