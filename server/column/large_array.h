#pragma once

#include <hwy/aligned_allocator.h>
#include <sys/mman.h>

#include <cstdint>
#include <new>
#include <vector>

#include "server/column/yielding.h"

namespace farpoint {

// Asks for huge pages under memory that is yet to be touched. Filling a large array then takes far
// fewer page faults, and reading it at random far fewer misses of the TLB.
inline void AdviseHugePages(void* memory, size_t bytes) {
  constexpr size_t kHugePage = 2 << 20;
  const size_t before = -reinterpret_cast<uintptr_t>(memory) % kHugePage;
  if (bytes >= before + kHugePage)
    madvise(static_cast<char*>(memory) + before, (bytes - before) / kHugePage * kHugePage,
            MADV_HUGEPAGE);
}

// Allocates an array on huge pages, aligned for SIMD and not initialized.
template <typename T>
hwy::AlignedFreeUniquePtr<T[]> AllocateLarge(size_t count) {
  hwy::AlignedFreeUniquePtr<T[]> array = hwy::AllocateAligned<T>(count);
  if (!array) throw std::bad_alloc();
  AdviseHugePages(array.get(), count * sizeof(T));
  return array;
}

// Reserves or makes a vector on huge pages. Use them where there is an element for each point.
template <typename T>
void ReserveLarge(std::vector<T>& array, size_t count) {
  array.reserve(count);
  AdviseHugePages(array.data(), array.capacity() * sizeof(T));
}
template <typename T>
std::vector<T> LargeArray(size_t count, const T& value = {}) {
  std::vector<T> array;
  ReserveLarge(array, count);
  InSteps(count, [&](size_t /*first*/, size_t end) { array.resize(end, value); });
  return array;
}

}  // namespace farpoint
