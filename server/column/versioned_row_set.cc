#include "server/column/versioned_row_set.h"

#include "server/column/append_log.h"

namespace farpoint {

struct VersionedRowSet::History {
  struct Entry {
    Row row;
    uint32_t previous;  // The number of the entry before it in the same word, or 0.
  };

  explicit History(size_t word_count) : cells(word_count) {}

  void Append(uint32_t number, Row row) {
    std::atomic<uint64_t>& cell = cells[row / RowSet::kWordRows];
    const uint64_t before = cell.load(std::memory_order_relaxed);
    log.Set(number, {row, static_cast<uint32_t>(before >> 32)});
    const uint32_t word = static_cast<uint32_t>(before) | uint32_t{1} << (row % RowSet::kWordRows);
    cell.store(uint64_t{number} << 32 | word, std::memory_order_release);
  }

  std::vector<std::atomic<uint64_t>> cells;
  AppendLog<Entry> log;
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
  for (uint32_t number = cell >> 32; number > length_; number = history_->log[number].previous)
    word &= ~(uint32_t{1} << (history_->log[number].row % RowSet::kWordRows));
  return word;
}

VersionedRowSet VersionedRowSet::With(std::span<const Row> rows) const {
  if (history_->log.Claim(length_, rows.size())) {
    VersionedRowSet grown = *this;
    for (const Row row : rows) history_->Append(++grown.length_, row);
    return grown;
  }
  RowSet copy = Copy();
  for (const Row row : rows) copy.Insert(row);
  return VersionedRowSet(copy);
}

VersionedRowSet VersionedRowSet::Without(std::span<const Row> rows) const {
  RowSet copy = Copy();
  for (const Row row : rows) copy.Erase(row);
  return VersionedRowSet(copy);
}

RowSet VersionedRowSet::Copy() const {
  RowSet copy(history_->cells.size() * RowSet::kWordRows);
  for (size_t index = 0; index < copy.word_count(); ++index) copy.InsertWord(index, Word(index));
  return copy;
}

std::vector<Row> VersionedRowSet::RowsSince(const VersionedRowSet* earlier) const {
  if (earlier != nullptr && Extends(*earlier)) {
    std::vector<Row> rows;
    for (uint32_t number = earlier->length_; number < length_;)
      rows.push_back(history_->log[++number].row);
    return rows;
  }
  return RowsOfWords(history_->cells.size(), 0, [&](Row index) {
    return Word(index) & ~(earlier == nullptr ? 0 : earlier->Word(index));
  });
}

}  // namespace farpoint
