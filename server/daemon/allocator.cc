#include "server/daemon/allocator.h"

#ifdef FARPOINT_JEMALLOC

#include <jemalloc/jemalloc.h>

#include <string>

// Merges fill and free large arrays all the time: huge pages spare most of their page faults, and a
// background thread gives back what stays free.
const char* malloc_conf =
    "thp:always,background_thread:true,dirty_decay_ms:1000,muzzy_decay_ms:0,narenas:2";

void farpoint::TrimHeap() {
  static const std::string kPurge = "arena." + std::to_string(MALLCTL_ARENAS_ALL) + ".purge";
  mallctl(kPurge.c_str(), nullptr, nullptr, nullptr, 0);
}

#else

void farpoint::TrimHeap() {}

#endif
