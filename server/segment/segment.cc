#include "server/segment/segment.h"

#include <atomic>

namespace farpoint {
namespace {

std::atomic<uint64_t> next_serial = 0;

}  // namespace

Segment::Segment(PointTable table, std::unique_ptr<const SearchIndex> index,
                 std::unique_ptr<Copies> copies)
    : serial_(next_serial++),
      table_(std::move(table)),
      id_index_(table_.ids),
      index_(std::move(index)),
      copies_(std::move(copies)),
      memory_bytes_(BytesBesideIndex(table_.Size()) + (index_ ? index_->MemoryBytes() : 0) +
                    (copies_ ? copies_->MemoryBytes() : 0)),
      first_expiry_(table_.expiries.empty() ? kNever : std::ranges::min(table_.expiries)) {
  ForEachBelow(size(), [this](Row row) {
    if (IsBefore(ids()[row], ids()[smallest_id_row_])) smallest_id_row_ = row;
    if (IsBefore(ids()[largest_id_row_], ids()[row])) largest_id_row_ = row;
  });
}

void Segment::set_tree(GreedyTree tree) {
  TakeTree(std::move(tree));
  order_head_ = OrderHead(tree_, ids());
}

void Segment::DeferTree(std::function<GreedyTree(const Segment&)> build) {
  build_tree_ = std::move(build);
  is_tree_deferred_ = true;
}

void Segment::TakeTree(GreedyTree tree) const {
  tree_ = std::move(tree);
  if (copies_) copies_->NoteTree(tree_);
}

void Segment::BuildDeferredTree() const {
  GreedyTree tree = build_tree_(*this);
  const std::lock_guard lock(tree_mutex_);
  if (!is_tree_deferred_) return;
  TakeTree(std::move(tree));
  is_tree_deferred_ = false;
}

void Segment::OffsetIds(uint64_t offset) {
  Column shifted = NewIdColumn(IdType::kUint);
  shifted.Reserve(size());
  for (Row row = 0; row < size(); ++row) AppendUintId(UintOf(ids()[row]) + offset, shifted);
  table_.ids = std::move(shifted);
  id_index_ = IdIndex(table_.ids);
  order_head_ = OrderHead(tree_, ids());
}

size_t Segment::BytesBesideIndex(const TableSize& table) {
  constexpr size_t kTreeBytesPerRow = sizeof(Row) + sizeof(Position) + 2 * sizeof(double);
  return table.bytes() + table.rows * (kTreeBytesPerRow + IdIndex::kBytesPerRow) +
         OrderHead::BytesFor(table.rows, table.id_bytes);
}

std::shared_ptr<const Segment> CountedAsCache(std::shared_ptr<const Segment> segment,
                                              CachePool& pool) {
  segment->CacheIn(pool);
  Reservation room = pool.Reserve(segment->MemoryBytes());
  return Counted(std::move(segment), std::move(room));
}

}  // namespace farpoint
