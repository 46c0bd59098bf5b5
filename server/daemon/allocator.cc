// The settings of jemalloc, which farpointd links. Merges fill and free large arrays all the time:
// huge pages spare most of their page faults, and a background thread gives back what stays free.
#include <jemalloc/jemalloc.h>

const char* malloc_conf =
    "thp:always,background_thread:true,dirty_decay_ms:1000,muzzy_decay_ms:0,narenas:2";
