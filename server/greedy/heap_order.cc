#include "server/greedy/heap_order.h"

#include <algorithm>

namespace farpoint {
namespace {

constexpr auto kLater = [](const HeapOrder::Entry& a, const HeapOrder::Entry& b) {
  if (a.insertion_distance != b.insertion_distance)
    return a.insertion_distance < b.insertion_distance;
  return (*a.ids)[a.NextRow()] > (*b.ids)[b.NextRow()];
};

}  // namespace

void HeapOrder::Add(const GreedyTree& tree, const Column& ids, Node node, uint32_t label) {
  if (node.IsLeaf()) return;
  heap_.push_back({tree.insertion_distances[node.begin], &tree, &ids, node, label});
  std::ranges::push_heap(heap_, kLater);
}

HeapOrder::Entry HeapOrder::Pop() {
  std::ranges::pop_heap(heap_, kLater);
  const Entry entry = heap_.back();
  heap_.pop_back();
  return entry;
}

void HeapOrder::Split(uint32_t label) {
  const Entry entry = Pop();
  Add(*entry.tree, *entry.ids, entry.tree->Left(entry.node), entry.label);
  Add(*entry.tree, *entry.ids, entry.tree->Right(entry.node), label);
}

std::vector<Insertion> HeapOrderOf(const GreedyTree& tree, const Column& ids, size_t count) {
  count = std::min<size_t>(count, tree.size());
  std::vector<Insertion> order{{tree.rows[0], 0, kInfinity}};
  order.reserve(count);
  HeapOrder heap;
  for (heap.Add(tree, ids, tree.Root(), 0); order.size() < count; heap.Split(order.size() - 1))
    order.push_back({heap.top().NextRow(), heap.top().label, heap.top().insertion_distance});
  return order;
}

}  // namespace farpoint
