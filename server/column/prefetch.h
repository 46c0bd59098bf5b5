#pragma once

#include <cstddef>

namespace farpoint {

// Asks the processor to bring these bytes into its cache, and does not wait for them.
[[gnu::always_inline]] inline void Prefetch(const void* memory, size_t bytes) {
  constexpr size_t kLineBytes = 64;
  for (size_t offset = 0; offset < bytes; offset += kLineBytes)
    __builtin_prefetch(static_cast<const char*>(memory) + offset);
}

}  // namespace farpoint
