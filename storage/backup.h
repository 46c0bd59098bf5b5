// Backup and restore, with RocksDB's BackupEngine. Backups in one folder share the files that they
// have in common.
#pragma once

#include <cstdint>
#include <filesystem>
#include <functional>
#include <optional>

#include "absl/status/statusor.h"
#include "storage/options.h"

namespace rocksdb {
class DB;
}

namespace farpoint::storage {

struct BackupOptions {
  std::filesystem::path folder;
  // After a backup succeeds, only this many of the newest stay. 0 keeps all.
  uint32_t keep = 0;
  // Polled during the backup. An error cancels the backup, and leaves no part of it.
  std::function<absl::Status()> stop;
};

struct BackupInfo {
  uint32_t id = 0;
  int64_t unix_seconds = 0;
  uint64_t bytes = 0;
};

// Copies the database as of one moment, while writes go on. Only one call at a time may use a
// folder; another fails.
//
// It reads the new backup back before it purges any other. A file that this shares with older ones
// and that has been damaged since is copied again, which mends those too.
absl::StatusOr<BackupInfo> CreateBackup(rocksdb::DB& db, const BackupOptions& options);

// Restores backup `id` from `folder`, by default the newest, into a data folder that has no store.
// It checks every file, and a failure or a crash leaves no partial store.
absl::StatusOr<BackupInfo> Restore(const std::filesystem::path& folder, std::optional<uint32_t> id,
                                   const StoreOptions& store);
// Empties the data folder again, so that a start that was refused can be mended and run once more.
// It leaves a folder that another server has locked.
void TakeBackRestore(const StoreOptions& store);

}  // namespace farpoint::storage
