#pragma once

#include <bit>
#include <cstdint>
#include <vector>

#include "server/column/column.h"

namespace farpoint {

// The rows whose bits are set in `word_count` words of 32, in ascending order. `expected` is about
// their number.
std::vector<Row> RowsOfWords(size_t word_count, size_t expected, auto word_at) {
  std::vector<Row> rows;
  ReserveLarge(rows, expected);
  ForEachBelow<32>(word_count, [&](Row index) {
    for (uint32_t bits = word_at(index); bits != 0; bits &= bits - 1)
      rows.push_back(index * 32 + std::countr_zero(bits));
  });
  return rows;
}

// A set of rows below a fixed limit, as a bitmap.
class RowSet {
 public:
  static constexpr Row kWordRows = 32;

  explicit RowSet(Row limit = 0) : words_((size_t{limit} + kWordRows - 1) / kWordRows) {}

  Row size() const { return size_; }
  size_t word_count() const { return words_.size(); }
  bool Contains(Row row) const { return ((words_[row / kWordRows] >> (row % kWordRows)) & 1) != 0; }
  // The bits of the 32 rows from 32 * index on.
  uint32_t Word(size_t index) const { return words_[index]; }

  // Returns whether the row is new to the set.
  bool Insert(Row row) {
    if (Contains(row)) return false;
    InsertWord(row / kWordRows, uint32_t{1} << (row % kWordRows));
    return true;
  }
  // The row must be in the set.
  void Erase(Row row) {
    words_[row / kWordRows] &= ~(uint32_t{1} << (row % kWordRows));
    --size_;
  }
  void InsertWord(size_t index, uint32_t bits) {
    size_ += std::popcount(bits & ~words_[index]);
    words_[index] |= bits;
  }

  // The other rows below `limit`, which must be the set's own.
  RowSet Complement(Row limit) const {
    RowSet others = *this;
    for (uint32_t& word : others.words_) word = ~word;
    if (limit % kWordRows != 0) others.words_.back() &= (uint32_t{1} << (limit % kWordRows)) - 1;
    others.size_ = limit - size_;
    return others;
  }
  // In ascending order.
  std::vector<Row> Rows() const {
    return RowsOfWords(words_.size(), size_, [this](Row index) { return words_[index]; });
  }

 private:
  std::vector<uint32_t> words_;
  Row size_ = 0;
};

}  // namespace farpoint
