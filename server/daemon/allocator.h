#pragma once

namespace farpoint {

// Whether farpointd has its usual allocator. A sanitizer brings another, and so much memory of its
// own that the resident size says nothing.
#ifdef FARPOINT_JEMALLOC
inline constexpr bool kHasJemalloc = true;
#else
inline constexpr bool kHasJemalloc = false;
#endif

// Gives the pages that are free back to the system at once.
void TrimHeap();

}  // namespace farpoint
