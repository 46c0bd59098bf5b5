#pragma once

#include <rocksdb/file_system.h>

#include <chrono>
#include <cstdint>
#include <filesystem>
#include <map>
#include <memory>
#include <mutex>
#include <string>

#include "absl/status/statusor.h"

namespace farpoint::storage {

// Keeps a record of what RocksDB has synced to its write-ahead logs and its MANIFEST. RocksDB
// itself takes a missing log for none, and a cut or damaged end for a write that a crash tore. It
// would then start without acknowledged writes, and delete the files that hold them.
//
// The record, the file WITNESS, is never ahead of the disk. It is written after each sync, and is
// itself synced only once a second, so after a power loss it may be behind. Thread-safe.
class Witness final : public rocksdb::FileSystemWrapper {
 public:
  // RocksDB must reach its `folder` through this file system.
  Witness(const std::shared_ptr<FileSystem>& base, std::filesystem::path folder)
      : FileSystemWrapper(base), folder_(std::move(folder)) {}

  // Compares the files with the record, while RocksDB is closed. Fails with DATA_DAMAGED if they
  // lack anything. Returns false if there is no record that applies, as in a store that was
  // restored, or last opened by an older server.
  absl::StatusOr<bool> Check();
  // Accepts the files as they are, after Check() has failed.
  absl::Status Clear();

  const char* Name() const override { return "farpoint.Witness"; }
  rocksdb::IOStatus NewWritableFile(const std::string& path, const rocksdb::FileOptions& options,
                                    std::unique_ptr<rocksdb::FSWritableFile>* file,
                                    rocksdb::IODebugContext* debug) override;
  rocksdb::IOStatus DeleteFile(const std::string& path, const rocksdb::IOOptions& options,
                               rocksdb::IODebugContext* debug) override;

 private:
  using Clock = std::chrono::steady_clock;
  class File;
  // The beginning of a file.
  struct Prefix {
    uint64_t size = 0;
    uint64_t hash = 0;
  };

  // The name of a file that the record covers, or empty.
  std::string NameOf(const std::filesystem::path& path) const;
  rocksdb::IOStatus Note(const std::string& name, const Prefix& synced);
  rocksdb::IOStatus Forget(const std::string& name);
  rocksdb::IOStatus SyncFolder();
  absl::Status CheckFile(const std::string& name, const Prefix& expected);
  // These need mutex_.
  absl::Status Load();
  bool IsOutdated();
  rocksdb::IOStatus Save(bool sync);

  const std::filesystem::path folder_;
  std::mutex mutex_;  // Guards all below.
  std::map<std::string, Prefix> files_;
  std::unique_ptr<rocksdb::FSRandomRWFile> record_;
  Clock::time_point next_sync_;
};

}  // namespace farpoint::storage
