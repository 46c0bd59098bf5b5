#pragma once

#include <bit>
#include <cstdint>
#include <vector>

#include "server/column/column.h"

namespace farpoint {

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
    std::vector<Row> rows;
    rows.reserve(size_);
    for (Row index = 0; index < words_.size(); ++index) {
      for (uint32_t bits = words_[index]; bits != 0; bits &= bits - 1)
        rows.push_back(index * kWordRows + std::countr_zero(bits));
    }
    return rows;
  }

 private:
  std::vector<uint32_t> words_;
  Row size_ = 0;
};

}  // namespace farpoint
