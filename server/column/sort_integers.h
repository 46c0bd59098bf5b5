#pragma once

#include <hwy/contrib/sort/vqsort.h>

#include <span>

namespace farpoint {

// Sorts in place with SIMD, and returns its argument.
template <typename Integer>
std::span<Integer> SortIntegers(std::span<Integer> values) {
  thread_local const hwy::Sorter sort;
  if (values.size() > 1) sort(values.data(), values.size(), hwy::SortAscending());
  return values;
}

}  // namespace farpoint
