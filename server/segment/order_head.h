#pragma once

#include <memory>
#include <vector>

#include "server/greedy/greedy_tree.h"

namespace farpoint {

// The first steps of the exact order that a tree holds, side by side. In a large tree and among its
// ids, each lies on a page of its own, so that reading them there gets slower as the tree grows.
struct OrderHead {
  // It has at most one step for so many rows.
  static constexpr size_t kRowsPerStep = 128;

  OrderHead() = default;
  OrderHead(const GreedyTree& tree, const Column& all_ids);

  // About the memory of the head for so many rows, whose ids take `id_bytes`.
  static size_t BytesFor(size_t rows, size_t id_bytes);

  std::vector<Insertion> steps;
  std::shared_ptr<const Column> ids;  // Of the steps. Null if there are none.
};

}  // namespace farpoint
