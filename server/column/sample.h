#pragma once

#include <algorithm>
#include <vector>

#include "server/column/column.h"

namespace farpoint {

// Returns up to `count` of the numbers below `size`, evenly spread but with no period, and
// ascending.
inline std::vector<Row> SampleRows(size_t size, size_t count) {
  count = std::min(count, size);
  std::vector<Row> rows(count);
  for (size_t i = 0; i < count; ++i) {
    const size_t begin = i * size / count;
    const size_t end = (i + 1) * size / count;
    rows[i] = begin + ((i + 1) * 0x9E3779B97F4A7C15 >> 32) % (end - begin);
  }
  return rows;
}

}  // namespace farpoint
