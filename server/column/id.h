#pragma once

#include <endian.h>

#include <cstdint>
#include <cstring>
#include <string_view>

#include "server/column/column.h"

namespace farpoint {

// A point's id: a row of an id column. A `uint` id is its eight bytes, highest first, so both id
// types compare as strings do.
using Id = std::string_view;

// The numbers are stored on disk, and equal those of the API.
enum class IdType : uint8_t { kUint = 1, kString = 2 };

inline Column NewIdColumn(IdType type) {
  return Column(type == IdType::kUint ? sizeof(uint64_t) : Column::kVariableWidth);
}

inline void AppendUintId(uint64_t number, Column& ids) {
  const uint64_t bytes = htobe64(number);
  ids.Append(BytesOf<uint64_t>({&bytes, 1}));
}

// `count` consecutive ids.
inline Column FreshIds(uint64_t first, size_t count) {
  Column ids = NewIdColumn(IdType::kUint);
  ids.Reserve(count);
  for (size_t row = 0; row < count; ++row) AppendUintId(first + row, ids);
  return ids;
}

inline uint64_t UintOf(Id id) {
  uint64_t bytes = 0;
  std::memcpy(&bytes, id.data(), sizeof bytes);
  return be64toh(bytes);
}

// As `<` and `==`, but without a call of memcmp() for `uint` ids. They are for loops over a batch.
inline bool IsBefore(Id a, Id b) {
  return a.size() == sizeof(uint64_t) && b.size() == a.size() ? UintOf(a) < UintOf(b) : a < b;
}
inline bool IsSame(Id a, Id b) {
  return a.size() == sizeof(uint64_t) && b.size() == a.size() ? UintOf(a) == UintOf(b) : a == b;
}

}  // namespace farpoint
