#include "server/column/versioned_row_set.h"

#include <array>
#include <bit>

namespace farpoint {

class VersionedRowSet::History {
 public:
  struct Entry {
    Row row;
    uint32_t previous;  // The number of the entry before it in the same word, or 0.
  };

  explicit History(size_t word_count) : cells(word_count) {}

  // Entries are numbered from 1. They lie in blocks of doubling size, so that none ever moves.
  Entry& operator[](uint32_t number) const {
    return blocks_[std::bit_width(number) - 1][number - std::bit_floor(number)];
  }
  // Only the thread that raised `length` to `number` or beyond may call it, in order.
  void Append(uint32_t number, Row row) {
    if (std::has_single_bit(number))
      blocks_[std::bit_width(number) - 1] = std::make_unique_for_overwrite<Entry[]>(number);
    std::atomic<uint64_t>& cell = cells[row / RowSet::kWordRows];
    const uint64_t before = cell.load(std::memory_order_relaxed);
    (*this)[number] = {row, static_cast<uint32_t>(before >> 32)};
    const uint32_t word = static_cast<uint32_t>(before) | uint32_t{1} << (row % RowSet::kWordRows);
    cell.store(uint64_t{number} << 32 | word, std::memory_order_release);
  }

  std::vector<std::atomic<uint64_t>> cells;
  std::atomic<uint32_t> length = 0;

 private:
  std::array<std::unique_ptr<Entry[]>, 32> blocks_;
};

VersionedRowSet::VersionedRowSet(const RowSet& rows)
    : history_(std::make_shared<History>(rows.word_count())),
      cells_(history_->cells.data()),
      first_size_(rows.size()) {
  for (size_t index = 0; index < rows.word_count(); ++index)
    cells_[index].store(rows.Word(index), std::memory_order_relaxed);
}

uint32_t VersionedRowSet::EarlierWord(uint64_t cell) const {
  auto word = static_cast<uint32_t>(cell);
  for (uint32_t number = cell >> 32; number > length_; number = (*history_)[number].previous)
    word &= ~(uint32_t{1} << ((*history_)[number].row % RowSet::kWordRows));
  return word;
}

VersionedRowSet VersionedRowSet::With(std::span<const Row> rows) const {
  if (uint32_t length = length_;
      history_->length.compare_exchange_strong(length, length_ + rows.size())) {
    VersionedRowSet grown = *this;
    for (const Row row : rows) history_->Append(++grown.length_, row);
    return grown;
  }
  RowSet copy(history_->cells.size() * RowSet::kWordRows);
  for (size_t index = 0; index < copy.word_count(); ++index) copy.InsertWord(index, Word(index));
  for (const Row row : rows) copy.Insert(row);
  return VersionedRowSet(copy);
}

std::vector<Row> VersionedRowSet::RowsSince(const VersionedRowSet* earlier) const {
  std::vector<Row> rows;
  if (earlier != nullptr && Extends(*earlier)) {
    for (uint32_t number = earlier->length_; number < length_;)
      rows.push_back((*history_)[++number].row);
    return rows;
  }
  for (size_t index = 0; index < history_->cells.size(); ++index) {
    for (uint32_t bits = Word(index) & ~(earlier == nullptr ? 0 : earlier->Word(index)); bits != 0;
         bits &= bits - 1) {
      rows.push_back(index * RowSet::kWordRows + std::countr_zero(bits));
    }
  }
  return rows;
}

}  // namespace farpoint
