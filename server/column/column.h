#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <span>
#include <string>
#include <string_view>
#include <type_traits>
#include <vector>

#include "server/column/large_array.h"

namespace farpoint {

// How many groups of this size `count` items fill.
constexpr size_t CeilDiv(size_t count, size_t group) { return (count + group - 1) / group; }

// An index into a Column.
using Row = uint32_t;

// A list of byte strings in one buffer. Points and ids of every type live in columns, so no
// algorithm is a template on either. Appending invalidates the views handed out before.
class Column {
 public:
  static constexpr size_t kVariableWidth = 0;

  explicit Column(size_t width = kVariableWidth) : width_(width) {}

  Row size() const { return size_; }
  bool empty() const { return size_ == 0; }
  size_t width() const { return width_; }
  // All values, end to end.
  std::string_view bytes() const { return {bytes_.data(), bytes_.size()}; }
  size_t MemoryBytes() const { return bytes_.capacity() + ends_.capacity() * sizeof(size_t); }

  std::string_view operator[](Row row) const {
    if (width_ != kVariableWidth) return {bytes_.data() + row * width_, width_};
    const size_t begin = row == 0 ? 0 : ends_[row - 1];
    return {bytes_.data() + begin, ends_[row] - begin};
  }

  // The size of the values of some rows, in all.
  size_t BytesOfRows(std::span<const Row> rows) const {
    size_t bytes = rows.size() * width_;
    if (width_ != kVariableWidth) return bytes;
    for (const Row row : rows) bytes += (*this)[row].size();
    return bytes;
  }
  // The memory that a row takes beside its value.
  size_t row_overhead() const { return width_ == kVariableWidth ? sizeof(size_t) : 0; }

  // In a column of fixed width, `value` must have that width.
  void Append(std::string_view value) {
    bytes_.insert(bytes_.end(), value.begin(), value.end());
    if (width_ == kVariableWidth) ends_.push_back(bytes_.size());
    ++size_;
  }

  // Makes room for `rows` values in all; `bytes` is their total size if the width varies.
  void Reserve(size_t rows, size_t bytes = 0) {
    ReserveLarge(bytes_, width_ == kVariableWidth ? bytes : rows * width_);
    if (width_ == kVariableWidth) ends_.reserve(rows);
  }

  // Frees the room that no value takes, if that is worth a copy.
  void Trim() {
    if (bytes_.size() < bytes_.capacity() / 8 * 7) bytes_.shrink_to_fit();
    if (ends_.size() < ends_.capacity() / 8 * 7) ends_.shrink_to_fit();
  }

  // Appends the given rows of another column of the same width.
  void AppendRows(const Column& source, std::span<const Row> rows) {
    InSteps(rows.size(),
            [&](size_t first, size_t end) { CopyRows(source, rows.subspan(first, end - first)); });
  }

  // Returns the given rows, in that order.
  Column Gather(std::span<const Row> rows) const {
    Column gathered(width_);
    gathered.Reserve(rows.size(), BytesOfRows(rows));
    gathered.AppendRows(*this, rows);
    return gathered;
  }

 private:
  void CopyRows(const Column& source, std::span<const Row> rows) {
    if (width_ == kVariableWidth) {
      for (const Row row : rows) Append(source[row]);
      return;
    }
    bytes_.resize(bytes_.size() + rows.size() * width_);
    char* to = bytes_.data() + size_ * width_;
    size_ += rows.size();
    // The usual widths of ids and points get loops of their own, which need no call for each row.
    const auto copy = [&, from = source.bytes_.data()](auto width) {
      for (const Row row : rows) {
        std::memcpy(to, from + row * size_t{width}, width);
        to += width;
      }
    };
    switch (width_) {
      case 8:
        return copy(std::integral_constant<size_t, 8>());
      case 12:
        return copy(std::integral_constant<size_t, 12>());
      case 16:
        return copy(std::integral_constant<size_t, 16>());
      case 24:
        return copy(std::integral_constant<size_t, 24>());
      case 40:  // A place in f64, with its unit vector.
        return copy(std::integral_constant<size_t, 40>());
      default:
        return copy(width_);
    }
  }

  size_t width_;
  Row size_ = 0;
  std::vector<char> bytes_;
  std::vector<size_t> ends_;  // Empty if the width is fixed.
};

// The memory of an array, as bytes.
template <typename T>
std::string_view BytesOf(std::span<const T> values) {
  return {reinterpret_cast<const char*>(values.data()), values.size_bytes()};
}

}  // namespace farpoint
