#pragma once

#include <array>
#include <cstdint>
#include <string_view>

#include "server/metric/column.h"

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
  std::array<char, sizeof number> bytes{};
  for (size_t i = 0; i < bytes.size(); ++i) bytes[i] = static_cast<char>(number >> (56 - 8 * i));
  ids.Append({bytes.data(), bytes.size()});
}

inline uint64_t UintOf(Id id) {
  uint64_t number = 0;
  for (size_t i = 0; i < sizeof number; ++i) number = (number << 8) | static_cast<uint8_t>(id[i]);
  return number;
}

}  // namespace farpoint
