// How Farpoint sets up RocksDB and reads its statuses.
#pragma once

#include <rocksdb/options.h>
#include <rocksdb/status.h>

#include "absl/status/status.h"
#include "storage/options.h"

namespace farpoint::storage {

rocksdb::Options RocksOptions(const StoreOptions& store);

// Converts a RocksDB status. An error gets the reason DISK_FULL, DATA_DAMAGED or STORAGE_FAILED.
absl::Status Translate(const rocksdb::Status& status);

}  // namespace farpoint::storage
