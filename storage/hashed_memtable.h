#pragma once

#include <rocksdb/options.h>

namespace farpoint::storage {

// Gives RocksDB memtables that are hashed for lookups, and sorted only for an iterator or a flush.
// Call it after setting `write_buffer_size`.
//
// Receipts come under random keys. RocksDB's usual skip list would take a dozen cache misses to
// insert each, while the writers of its group wait. In return, a new iterator first sorts the whole
// memtable, and it can only go forward.
void UseHashedMemtables(rocksdb::Options& options);

}  // namespace farpoint::storage
