#include "storage/database.h"

#include <fmt/chrono.h>
#include <rocksdb/memtablerep.h>
#include <rocksdb/perf_level.h>
#include <spdlog/spdlog.h>

#include <iterator>
#include <utility>

#include "base/errors.h"
#include "storage/folder_lock.h"
#include "storage/keys.h"
#include "storage/padded_logs.h"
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
  for (const auto& [key, value, before] : records) {
    (value ? write_batch.Put(key, *value) : write_batch.Delete(key)).PermitUncheckedError();
  }
}

absl::Status OutcomeUnknown(const absl::Status& cause) {
  return Error(ReasonOf(cause) == kDiskFull.name ? kDiskFull : kOutcomeUnknown,
               MessageOf(cause) +
                   "; the write may or may not be stored, and it is safe to send it again with the "
                   "same request_id");
}

// Keeps the files of a damaged store in a data folder of their own, the tables as hard links.
// RocksDB would delete those that it no longer finds in its MANIFEST.
absl::StatusOr<std::filesystem::path> SetAside(const std::filesystem::path& database_dir) {
  namespace fs = std::filesystem;
  fs::path kept = database_dir.parent_path() /
                  fmt::format("damaged-{:%Y%m%dT%H%M%SZ}", fmt::gmtime(std::time(nullptr)));
  std::error_code error;
  fs::create_directories(kept / "db", error);
  for (const fs::directory_entry& file : fs::directory_iterator(database_dir, error)) {
    const bool changes = file.path().extension() != ".sst";
    if (!error)
      fs::copy(file, kept / "db" / file.path().filename(),
               changes ? fs::copy_options::overwrite_existing : fs::copy_options::create_hard_links,
               error);
  }
  if (!error) return kept;
  return FileError("cannot keep a copy in " + kept.string(), error);
}

}  // namespace

absl::StatusOr<std::optional<std::string>> Get(rocksdb::DB& db, std::string_view key) {
  std::string value;
  const rocksdb::Status status = db.Get(rocksdb::ReadOptions(), key, &value);
  if (status.IsNotFound()) return std::nullopt;
  RETURN_IF_ERROR(Translate(status));
  return value;
}

Database::Database(const StoreOptions& store, rocksdb::Options options, const DiskReserve& reserve)
    : path_(store.database_dir()),
      reserve_(reserve),
      witness_(std::make_shared<Witness>(WithPaddedLogs(options.env->GetFileSystem()), path_)),
      env_(rocksdb::NewCompositeEnv(witness_)),
      options_(std::move(options)),
      salvages_(store.salvage) {
  options_.env = env_.get();
}

absl::StatusOr<std::unique_ptr<Database>> Database::Open(const StoreOptions& store,
                                                         rocksdb::Options options,
                                                         const DiskReserve& reserve) {
  std::unique_ptr<Database> database(new Database(store, std::move(options), reserve));
  absl::Status status = database->Recover();
  if (status.ok()) return database;
  // The log then stays in the memtable, which a hashed one would sort again for each tree's
  // journal.
  rocksdb::Options read_only = database->options_;
  read_only.memtable_factory = std::make_shared<rocksdb::SkipListFactory>();
  rocksdb::DB* db = nullptr;
  if (ReasonOf(status) != kDiskFull.name ||
      !rocksdb::DB::OpenForReadOnly(read_only, database->path_, &db).ok()) {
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
    status = reserve_.Explain(status);
    if (!Recover().ok()) return OutcomeUnknown(status);
  }
  return Annotate(status, "nothing was stored");
}

absl::Status Database::TryWrite(rocksdb::DB& db, const Batch& batch) {
  std::vector<Batch::Record> undo;
  for (const Batch::Record& record : batch.records()) {
    if (record.before) continue;
    ASSIGN_OR_RETURN(Batch::Value before, Get(db, record.key));
    undo.push_back({record.key, std::move(before)});
  }
  rocksdb::Status status;
  rocksdb::WriteBatch write_batch(std::min(batch.chunk_bytes(), kWriteBatchBytes + kChunkBytes) +
                                  4096);
  batch.ForEachChunk([&](const std::string& key, std::string_view bytes) {
    if (status.ok() && write_batch.GetDataSize() >= kWriteBatchBytes) {
      // Syncs each partial write too. Otherwise a power loss could keep a later log file, with the
      // records, and lose the chunks at the end of this one.
      status = WriteSynced(db, write_batch);
      write_batch.Clear();
    }
    if (!status.ok()) return;
    write_batch.Put(key, bytes).PermitUncheckedError();
    undo.push_back({key, std::nullopt});
  });
  AddRecords(batch.records(), write_batch);
  if (status.ok()) status = WriteSynced(db, write_batch);
  if (status.ok()) return absl::OkStatus();

  spdlog::error("a write to the store failed: {}", status.ToString());
  for (const Batch::Record& record : batch.records()) {
    if (record.before) undo.push_back({record.key, *record.before});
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

absl::Status Database::Maintain(absl::FunctionRef<absl::Status(rocksdb::DB&)> work) {
  return Use([&](rocksdb::DB& db) {
    absl::Status status = reserve_.Explain(work(db));
    if (ReasonOf(status) == kDiskFull.name) MarkForRecovery({});
    return status;
  });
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
  return reserve_.Explain(Reopen());
}

absl::Status Database::Reopen() {
  db_.reset();
  RETURN_IF_ERROR(CheckFiles());
  rocksdb::DB* db = nullptr;
  RETURN_IF_ERROR(Translate(rocksdb::DB::Open(options_, path_, &db)));
  db_.reset(db);
  salvages_ = false;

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

absl::Status Database::CheckFiles() {
  const absl::StatusOr<bool> is_witnessed = witness_->Check();
  // Beyond what the witness has seen, damage is a write that a crash tore, so recovery stops there.
  // Without a witness, only a log that ends early passes for that.
  options_.wal_recovery_mode = salvages_ || is_witnessed.value_or(false)
                                   ? rocksdb::WALRecoveryMode::kPointInTimeRecovery
                                   : rocksdb::WALRecoveryMode::kTolerateCorruptedTailRecords;
  if (!salvages_ || !absl::IsDataLoss(is_witnessed.status())) return is_witnessed.status();
  ASSIGN_OR_RETURN(const std::filesystem::path kept, SetAside(path_));
  spdlog::warn("salvaging the store: {}; its files are kept as they were in {}",
               MessageOf(is_witnessed.status()), kept.string());
  return witness_->Clear();
}

}  // namespace farpoint::storage
