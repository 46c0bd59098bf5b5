#include "storage/backup.h"

#include <fmt/core.h>
#include <rocksdb/db.h>
#include <rocksdb/sst_file_reader.h>
#include <rocksdb/utilities/backup_engine.h>
#include <spdlog/spdlog.h>

#include <memory>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/match.h"
#include "base/errors.h"
#include "base/files.h"
#include "storage/folder_lock.h"
#include "storage/rocks.h"

namespace farpoint::storage {
namespace {

BackupInfo InfoOf(const rocksdb::BackupInfo& info) {
  return {info.backup_id, info.timestamp, info.size};
}

// Checks the blocks of a table file. A backup's own checksums are those of the bytes that were
// copied, and so cover no damage that the store already had.
absl::Status CheckTable(rocksdb::DB& db, const std::filesystem::path& path) {
  rocksdb::SstFileReader reader(db.GetOptions());
  RETURN_IF_ERROR(Translate(reader.Open(path)));
  return Translate(reader.VerifyChecksum());
}

absl::Status CopyTable(rocksdb::DB& db, const std::filesystem::path& live,
                       const std::filesystem::path& copy) {
  if (const absl::Status status = CheckTable(db, live); !status.ok())
    return Annotate(status, "the store itself is damaged");
  const std::string fresh = copy.string() + ".tmp";
  std::error_code error;
  std::filesystem::create_directories(copy.parent_path(), error);
  std::filesystem::copy_file(live, fresh, std::filesystem::copy_options::overwrite_existing, error);
  if (!error) {
    RETURN_IF_ERROR(SyncFile(fresh));
    std::filesystem::rename(fresh, copy, error);
  }
  if (error) return FileError("cannot replace " + copy.string(), error);
  return SyncFolder(copy.parent_path());
}

// The descriptions of all backups in a folder, which name their files.
std::string ReadDescriptions(const std::filesystem::path& folder) {
  std::string all;
  std::error_code absent;
  for (const auto& file : std::filesystem::directory_iterator(folder / "meta", absent))
    all += ReadFile(file.path()).value_or("");
  return all;
}

// Replaces the shared files that are missing or have another size. RocksDB would make no backup
// beside the second kind, and would give up the backups that lack a file.
absl::Status MendCutTables(rocksdb::DB& db, const std::filesystem::path& folder) {
  const std::string descriptions = ReadDescriptions(folder);
  rocksdb::TablePropertiesCollection tables;
  RETURN_IF_ERROR(Translate(db.GetPropertiesOfAllTables(&tables)));
  for (const auto& [name, properties] : tables) {
    const std::filesystem::path live = name;
    std::error_code missing;
    const uint64_t size = std::filesystem::file_size(live, missing);
    const std::filesystem::path copy =
        folder / "shared_checksum" /
        fmt::format("{}_s{}_{}.sst", live.stem().string(), properties->db_session_id, size);
    if (std::filesystem::file_size(copy, missing) != size &&
        (!missing || absl::StrContains(descriptions, copy.filename().string())))
      RETURN_IF_ERROR(CopyTable(db, live, copy));
  }
  return absl::OkStatus();
}

// Reads a new backup back. The store must still have all its table files.
absl::Status VerifyAndMend(rocksdb::DB& db, rocksdb::BackupEngine& engine, rocksdb::BackupID id,
                           const BackupOptions& options) {
  rocksdb::BackupInfo info;
  RETURN_IF_ERROR(Translate(engine.GetBackupInfo(id, &info, /*include_file_details=*/true)));
  const auto verify = [&] {
    return Translate(engine.VerifyBackup(id, /*verify_with_checksum=*/true));
  };
  // RocksDB does not say which file fails, so then all are copied again.
  const bool matches = verify().ok();
  bool has_mended = !matches;
  for (const rocksdb::BackupFileInfo& file : info.file_details) {
    if (options.stop) RETURN_IF_ERROR(options.stop());
    const std::filesystem::path copy = options.folder / file.relative_filename;
    if (copy.extension() != ".sst" || (matches && CheckTable(db, copy).ok())) continue;
    has_mended = true;
    // Its name is that in the store, with more behind an underscore.
    const std::string stem = copy.stem();
    RETURN_IF_ERROR(CopyTable(
        db, fmt::format("{}/{}.sst", db.GetName(), stem.substr(0, stem.find('_'))), copy));
  }
  if (!has_mended) return absl::OkStatus();
  spdlog::warn("a file in {} was damaged, so the store's files were copied again",
               options.folder.string());
  return verify();
}

}  // namespace

absl::StatusOr<BackupInfo> CreateBackup(rocksdb::DB& db, const BackupOptions& options) {
  const absl::StatusOr<FolderLock> lock = FolderLock::Acquire(options.folder);
  if (!lock.ok()) return Annotate(lock.status(), "cannot start a backup");
  RETURN_IF_ERROR(Translate(db.DisableFileDeletions()));
  const absl::Cleanup release_files = [&] {
    db.EnableFileDeletions(/*force=*/false).PermitUncheckedError();
  };
  RETURN_IF_ERROR(MendCutTables(db, options.folder));
  rocksdb::BackupEngine* opened = nullptr;
  RETURN_IF_ERROR(Translate(rocksdb::BackupEngine::Open(
      rocksdb::BackupEngineOptions(options.folder), db.GetEnv(), &opened)));
  const std::unique_ptr<rocksdb::BackupEngine> engine(opened);

  rocksdb::CreateBackupOptions create;
  create.flush_before_backup = true;
  create.progress_callback = [&] {
    if (options.stop && !options.stop().ok()) engine->StopBackup();
  };
  rocksdb::BackupID id = 0;
  const rocksdb::Status created = engine->CreateNewBackup(create, &db, &id);
  if (!created.ok() && options.stop) RETURN_IF_ERROR(options.stop());
  RETURN_IF_ERROR(Translate(created));
  if (const absl::Status verified = VerifyAndMend(db, *engine, id, options); !verified.ok()) {
    engine->DeleteBackup(id).PermitUncheckedError();
    return Annotate(verified, "no backup was made, and the older ones are kept");
  }
  if (options.keep > 0) RETURN_IF_ERROR(Translate(engine->PurgeOldBackups(options.keep)));
  rocksdb::BackupInfo info;
  RETURN_IF_ERROR(Translate(engine->GetBackupInfo(id, &info)));
  return InfoOf(info);
}

absl::StatusOr<BackupInfo> Restore(const std::filesystem::path& folder, std::optional<uint32_t> id,
                                   const StoreOptions& store) {
  ASSIGN_OR_RETURN(const FolderLock lock, FolderLock::Acquire(store.data_dir));
  std::error_code error;
  if (std::filesystem::exists(store.database_dir(), error)) {
    return Error(kNotConfigured, fmt::format("{} holds a store already, and a restore never "
                                             "replaces one; choose an empty data folder",
                                             store.data_dir.string()));
  }
  const auto missing = [&] {
    return Error(kNotConfigured, fmt::format("{} holds no backup{}", folder.string(),
                                             id ? fmt::format(" with the id {}", *id) : ""));
  };
  if (!std::filesystem::exists(folder / "meta", error)) return missing();
  rocksdb::BackupEngineReadOnly* opened = nullptr;
  RETURN_IF_ERROR(Translate(rocksdb::BackupEngineReadOnly::Open(
      rocksdb::BackupEngineOptions(folder), RocksOptions(store).env, &opened)));
  const std::unique_ptr<rocksdb::BackupEngineReadOnly> engine(opened);

  // Fails if the backup that was asked for is damaged. RocksDB leaves damaged backups out when it
  // looks for the newest, and an older one must not be restored unasked.
  std::vector<rocksdb::BackupID> damaged;
  engine->GetCorruptedBackups(&damaged);
  rocksdb::BackupInfo info;
  const rocksdb::Status found =
      id ? engine->GetBackupInfo(*id, &info) : engine->GetLatestBackupInfo(&info);
  for (const rocksdb::BackupID other : damaged) {
    if (id ? other == *id : other > info.backup_id) {
      return Error(kDataDamaged, fmt::format("backup {} in {} is damaged; choose another by its id",
                                             other, folder.string()));
    }
  }
  if (!found.ok()) return missing();

  const std::filesystem::path staging = store.data_dir / "restoring";
  RETURN_IF_ERROR(Translate(engine->RestoreDBFromBackup(info.backup_id, staging, staging)));
  RETURN_IF_ERROR(SyncFolder(staging));
  std::filesystem::rename(staging, store.database_dir(), error);
  if (error) return FileError("cannot rename " + staging.string(), error);
  RETURN_IF_ERROR(SyncFolder(store.data_dir));
  return InfoOf(info);
}

void TakeBackRestore(const StoreOptions& store) {
  std::error_code ignored;
  if (const auto lock = FolderLock::Acquire(store.data_dir); lock.ok())
    std::filesystem::remove_all(store.database_dir(), ignored);
}

}  // namespace farpoint::storage
