#include "storage/database.h"

#include <rocksdb/perf_level.h>
#include <spdlog/spdlog.h>

#include <iterator>
#include <utility>

#include "base/errors.h"
#include "storage/keys.h"
#include "storage/rocks.h"

namespace farpoint::storage {
namespace {

// Chunks are written in RocksDB batches of about this size, so that a large merge does not hold up
// small writes.
constexpr size_t kWriteBatchBytes = 4 << 20;

rocksdb::Status WriteSynced(rocksdb::DB& db, rocksdb::WriteBatch& write_batch) {
  rocksdb::WriteOptions options;
  options.sync = true;
  return db.Write(options, &write_batch);
}

void AddRecords(std::span<const Batch::Record> records, rocksdb::WriteBatch& write_batch) {
  for (const auto& [key, value, is_new] : records) {
    (value ? write_batch.Put(key, *value) : write_batch.Delete(key)).PermitUncheckedError();
  }
}

absl::Status OutcomeUnknown(const absl::Status& cause) {
  return Error(ReasonOf(cause) == kDiskFull.name ? kDiskFull : kOutcomeUnknown,
               MessageOf(cause) +
                   "; the write may or may not be stored, and it is safe to send it again with the "
                   "same request_id");
}

}  // namespace

absl::StatusOr<std::optional<std::string>> Get(rocksdb::DB& db, std::string_view key) {
  std::string value;
  const rocksdb::Status status = db.Get(rocksdb::ReadOptions(), key, &value);
  if (status.IsNotFound()) return std::nullopt;
  RETURN_IF_ERROR(Translate(status));
  return value;
}

absl::StatusOr<std::unique_ptr<Database>> Database::Open(std::string path,
                                                         rocksdb::Options options) {
  std::unique_ptr<Database> database(new Database(std::move(path), std::move(options)));
  absl::Status status = database->Recover();
  if (status.ok()) return database;
  rocksdb::DB* db = nullptr;
  if (ReasonOf(status) != kDiskFull.name ||
      !rocksdb::DB::OpenForReadOnly(database->options_, database->path_, &db).ok()) {
    return status;
  }
  spdlog::warn("serving reads only until there is room: {}", MessageOf(status));
  database->db_.reset(db);
  return database;
}

Database::~Database() {
  // Flushes the memtables, so that the next start has no write-ahead log to replay. A failure loses
  // nothing, since the log is still there.
  if (!needs_recovery_) db_->Flush(rocksdb::FlushOptions()).PermitUncheckedError();
}

absl::Status Database::Write(const Batch& batch) {
  // Tries twice, because the first failure may be a stale error from a background flush, on a disk
  // that has room again.
  constexpr int kAttempts = 2;
  absl::Status status;
  for (int attempt = 0; attempt < kAttempts; ++attempt) {
    RETURN_IF_ERROR(Use([&](rocksdb::DB& db) {
      status = TryWrite(db, batch);
      return absl::OkStatus();
    }));
    if (status.ok()) return status;
    if (!Recover().ok()) return OutcomeUnknown(status);
  }
  return Annotate(status, "nothing was stored");
}

absl::Status Database::TryWrite(rocksdb::DB& db, const Batch& batch) {
  std::vector<Batch::Record> undo;
  for (const Batch::Record& record : batch.records()) {
    if (record.is_new) continue;
    ASSIGN_OR_RETURN(std::optional<std::string> before, Get(db, record.key));
    undo.push_back({record.key, std::move(before)});
  }
  rocksdb::Status status;
  size_t bytes = 0;
  for (const Batch::Chunk& chunk : batch.chunks()) bytes += chunk.bytes.size();
  rocksdb::WriteBatch write_batch(std::min(bytes, kWriteBatchBytes + kChunkBytes) + 4096);
  for (const Batch::Chunk& chunk : batch.chunks()) {
    if (write_batch.GetDataSize() >= kWriteBatchBytes) {
      // Syncs each partial write too. Otherwise a power loss could keep a later log file, with the
      // records, and lose the chunks at the end of this one.
      if (status = WriteSynced(db, write_batch); !status.ok()) break;
      write_batch.Clear();
    }
    write_batch.Put(chunk.key, chunk.bytes).PermitUncheckedError();
  }
  AddRecords(batch.records(), write_batch);
  if (status.ok()) status = WriteSynced(db, write_batch);
  if (status.ok()) return absl::OkStatus();

  spdlog::error("a write to the store failed: {}", status.ToString());
  for (const Batch::Chunk& chunk : batch.chunks()) undo.push_back({chunk.key, std::nullopt});
  for (const Batch::Record& record : batch.records()) {
    if (record.is_new) undo.push_back({record.key, std::nullopt});
  }
  MarkForRecovery(std::move(undo));
  return Translate(status);
}

void Database::Erase(std::vector<std::string> keys) {
  std::vector<Batch::Record> removals;
  removals.reserve(keys.size());
  for (std::string& key : keys) removals.push_back({std::move(key), std::nullopt});
  rocksdb::WriteBatch write_batch;
  AddRecords(removals, write_batch);
  const std::shared_lock lock(db_mutex_);
  if (needs_recovery_ || !db_->Write(rocksdb::WriteOptions(), &write_batch).ok())
    MarkForRecovery(std::move(removals));
}

absl::Status Database::Use(absl::FunctionRef<absl::Status(rocksdb::DB&)> use) {
  // By default RocksDB counts each comparison of two keys. The setting belongs to the thread.
  rocksdb::SetPerfLevel(rocksdb::PerfLevel::kDisable);
  while (true) {
    RETURN_IF_ERROR(Recover());
    const std::shared_lock lock(db_mutex_);
    if (!needs_recovery_) return use(*db_);
  }
}

absl::Status Database::Read(absl::FunctionRef<absl::Status(rocksdb::DB&)> read) {
  if (const std::shared_lock lock(db_mutex_); db_) return read(*db_);
  return Use(read);
}

// The caller must hold db_mutex_, shared.
void Database::MarkForRecovery(std::vector<Batch::Record> undo) {
  const std::lock_guard lock(undo_mutex_);
  std::ranges::move(undo, std::back_inserter(undo_));
  needs_recovery_ = true;
}

absl::Status Database::Recover() {
  if (!needs_recovery_) return absl::OkStatus();
  const std::unique_lock lock(db_mutex_);
  if (!needs_recovery_) return absl::OkStatus();
  db_.reset();
  rocksdb::DB* db = nullptr;
  RETURN_IF_ERROR(Translate(rocksdb::DB::Open(options_, path_, &db)));
  db_.reset(db);

  const std::lock_guard undo_lock(undo_mutex_);
  if (!undo_.empty()) {
    rocksdb::WriteBatch write_batch;
    AddRecords(undo_, write_batch);
    RETURN_IF_ERROR(Translate(WriteSynced(*db_, write_batch)));
    undo_.clear();
  }
  needs_recovery_ = false;
  return absl::OkStatus();
}

}  // namespace farpoint::storage
