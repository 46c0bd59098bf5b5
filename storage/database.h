#pragma once

#include <rocksdb/db.h>
#include <rocksdb/write_batch.h>

#include <atomic>
#include <memory>
#include <mutex>
#include <optional>
#include <shared_mutex>
#include <string>
#include <string_view>
#include <vector>

#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "storage/batch.h"

namespace farpoint::storage {

// A RocksDB in which a failed write does not happen. Thread-safe.
//
// After an I/O error RocksDB refuses writes until it is reopened, and may then hold the write that
// failed. So this class reopens it and undoes that write before it makes another. Only a crash in
// between can let the write stand, whole.
class Database {
 public:
  // On a full disk it opens for reading, and tries again at each write.
  static absl::StatusOr<std::unique_ptr<Database>> Open(std::string path, rocksdb::Options options);
  ~Database();

  // Syncs the batch to disk, with its records all at once and last. Batches that overlap in time
  // must not share a key.
  absl::Status Write(const Batch& batch);

  // Removes keys that nothing refers to. It does not wait for the disk, and after a failure it
  // leaves the job to the next write.
  void Erase(std::vector<std::string> keys);

  // Lends the database, with no failed write left in it.
  absl::Status Use(absl::FunctionRef<absl::Status(rocksdb::DB&)> use);
  // Lends it as it is, even if it is open only for reading.
  absl::Status Read(absl::FunctionRef<absl::Status(rocksdb::DB&)> read);

 private:
  Database(std::string path, rocksdb::Options options)
      : path_(std::move(path)), options_(std::move(options)) {}

  absl::Status TryWrite(rocksdb::DB& db, const Batch& batch);
  void Break(std::vector<Batch::Record> undo);
  absl::Status Recover();

  const std::string path_;
  const rocksdb::Options options_;

  std::shared_mutex db_mutex_;  // Exclusive only to reopen.
  std::unique_ptr<rocksdb::DB> db_;
  std::atomic<bool> broken_ = true;

  std::mutex undo_mutex_;
  std::vector<Batch::Record> undo_;  // Guarded by undo_mutex_.
};

absl::StatusOr<std::optional<std::string>> Get(rocksdb::DB& db, std::string_view key);

}  // namespace farpoint::storage
