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
#include "storage/disk_reserve.h"
#include "storage/options.h"
#include "storage/witness.h"

namespace farpoint::storage {

// A RocksDB that rolls back failed writes. Thread-safe.
//
// After an I/O error RocksDB refuses writes until it is reopened, and may then hold the write that
// failed. So this class reopens it and undoes that write before it makes another. Only a crash in
// between can leave the write stored, and then it is stored whole.
class Database {
 public:
  // Opens the database. On a full disk it opens read-only, and each write tries again to open it
  // for writing. `reserve` must outlive it.
  static absl::StatusOr<std::unique_ptr<Database>> Open(const StoreOptions& store,
                                                        rocksdb::Options options,
                                                        const DiskReserve& reserve);
  ~Database();

  // Writes a batch and syncs it to disk: first its chunks, and then all its records atomically.
  // Concurrent batches must not share a key.
  absl::Status Write(const Batch& batch);

  // Removes keys that nothing refers to, without syncing. If that fails, they are removed when the
  // database is next recovered.
  void Erase(std::vector<std::string> keys);

  // Calls `use` with the database, after rolling back any failed write. Fails if it cannot be
  // opened for writing.
  absl::Status Use(absl::FunctionRef<absl::Status(rocksdb::DB&)> use);
  // The same for a flush or a compaction. If that fills the disk, the database is reopened.
  absl::Status Maintain(absl::FunctionRef<absl::Status(rocksdb::DB&)> work);
  // Calls `read` with the database as it is: perhaps read-only, and perhaps with a failed write not
  // yet rolled back. It tries to recover only if the database is closed.
  absl::Status Read(absl::FunctionRef<absl::Status(rocksdb::DB&)> read);

 private:
  Database(const StoreOptions& store, rocksdb::Options options, const DiskReserve& reserve);

  absl::Status TryWrite(rocksdb::DB& db, const Batch& batch);
  // Notes that a write failed, and queues the records that Recover() is to write to undo or finish
  // it.
  void MarkForRecovery(std::vector<Batch::Record> undo);
  // If recovery is needed, opens the database anew and writes the queued records.
  absl::Status Recover();
  absl::Status Reopen();
  // Checks the files before RocksDB opens them, and chooses how it must read its logs.
  absl::Status CheckFiles();

  const std::filesystem::path path_;
  const DiskReserve& reserve_;
  const std::shared_ptr<Witness> witness_;
  const std::unique_ptr<rocksdb::Env> env_;
  // These two change only while the database is closed.
  rocksdb::Options options_;
  bool salvages_;

  std::shared_mutex db_mutex_;  // Exclusive only to reopen.
  std::unique_ptr<rocksdb::DB> db_;
  std::atomic<bool> needs_recovery_ = true;

  std::mutex undo_mutex_;
  std::vector<Batch::Record> undo_;  // Guarded by undo_mutex_.
};

absl::StatusOr<std::optional<std::string>> Get(rocksdb::DB& db, std::string_view key);

}  // namespace farpoint::storage
