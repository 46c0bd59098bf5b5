#pragma once

#include <rocksdb/file_system.h>

#include <memory>

namespace farpoint::storage {

// Returns a file system on which small commits sync sooner. It keeps zeros on the disk beyond the
// end of RocksDB's write-ahead log, so that a sync need not also store a new size and new blocks.
//
// RocksDB skips zeros when it reads a log. But a power loss can now leave any sectors of the last
// commit unwritten, so recovery must accept damage there, and needs a Witness to tell it from other
// damage.
std::shared_ptr<rocksdb::FileSystem> WithPaddedLogs(
    const std::shared_ptr<rocksdb::FileSystem>& base);

}  // namespace farpoint::storage
