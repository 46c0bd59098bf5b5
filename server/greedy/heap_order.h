#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "server/column/id.h"
#include "server/greedy/greedy_tree.h"

namespace farpoint {

// The heap-order traversal of one or more greedy trees: again and again, split the node whose right
// child has the largest insertion distance, and on a tie the smallest id. It evaluates no distance,
// and k steps take O(k log k) time. On an exact tree it yields the exact greedy order.
//
// Insertion distances need not fall among siblings, so the next one bounds nothing. The radii of
// the frontier() do.
class HeapOrder {
 public:
  struct Entry {
    double insertion_distance;  // Of the right child.
    const GreedyTree* tree;
    const Column* ids;
    Node node;
    uint32_t label;  // What the caller calls the node's center.

    Row NextRow() const { return tree->rows[node.begin]; }
  };

  // Adds a node to the frontier, unless it is a leaf. The tree and ids must outlive the traversal.
  void Add(const GreedyTree& tree, const Column& ids, Node node, uint32_t label);

  bool done() const { return heap_.empty(); }
  // The node that splits next.
  const Entry& top() const { return heap_.front(); }
  // Removes top(), and adds neither child.
  Entry Pop();
  // Splits top(), and calls the center of its right child `label`.
  void Split(uint32_t label);

  // The nodes yet to be split. They hold every point that has not come out.
  std::span<const Entry> frontier() const { return heap_; }

 private:
  std::vector<Entry> heap_;
};

// The first `count` points of one tree in heap order, or all. `count` must not be 0.
std::vector<Insertion> HeapOrderOf(const GreedyTree& tree, const Column& ids,
                                   size_t count = SIZE_MAX);

}  // namespace farpoint
