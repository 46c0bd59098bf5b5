#pragma once

#include <cstddef>
#include <filesystem>

namespace rocksdb {
class Env;
}

namespace farpoint::storage {

struct StoreOptions {
  std::filesystem::path data_dir;
  // Opens a store whose write-ahead log or MANIFEST is damaged, at the price of the writes after
  // the damage.
  bool salvage = false;
  // Of each of RocksDB's two memtables.
  size_t write_buffer_bytes = 32 << 20;
  // Null for the real file system. It must outlive the store.
  rocksdb::Env* env = nullptr;

  std::filesystem::path database_dir() const { return data_dir / "db"; }
};

}  // namespace farpoint::storage
