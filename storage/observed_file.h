#pragma once

#include <rocksdb/file_system.h>

namespace farpoint::storage {

// A file of RocksDB's for subclasses that follow its appends and syncs. RocksDB has two functions
// for each, and may sync on one thread while it appends on another.
class ObservedFile : public rocksdb::FSWritableFileOwnerWrapper {
 public:
  using FSWritableFileOwnerWrapper::Append;
  using FSWritableFileOwnerWrapper::FSWritableFileOwnerWrapper;

  rocksdb::IOStatus Append(const rocksdb::Slice& data, const rocksdb::IOOptions& options,
                           const rocksdb::DataVerificationInfo& /*info*/,
                           rocksdb::IODebugContext* debug) final {
    return Append(data, options, debug);
  }
  // A sync of the data includes the size, and RocksDB needs no other metadata.
  rocksdb::IOStatus Fsync(const rocksdb::IOOptions& options, rocksdb::IODebugContext* debug) final {
    return Sync(options, debug);
  }
};

}  // namespace farpoint::storage
