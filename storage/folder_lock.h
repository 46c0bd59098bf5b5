#pragma once

#include <filesystem>
#include <string_view>
#include <system_error>
#include <utility>

#include "absl/status/statusor.h"

namespace farpoint::storage {

// An exclusive flock() on a folder, held until this object is destroyed or the process ends.
// RocksDB's own lock is not enough, because it lapses each time that the database is reopened.
class FolderLock {
 public:
  // Locks a folder, creating it if need be. Fails at once if it is locked already.
  static absl::StatusOr<FolderLock> Acquire(const std::filesystem::path& folder);

  FolderLock(FolderLock&& other) noexcept : descriptor_(std::exchange(other.descriptor_, -1)) {}
  FolderLock& operator=(FolderLock&&) = delete;
  ~FolderLock();

 private:
  explicit FolderLock(int descriptor) : descriptor_(descriptor) {}

  int descriptor_;
};

// DISK_FULL or STORAGE_FAILED: "<what>: <the system's words>".
absl::Status FileError(std::string_view what, std::error_code error);

// Calls fsync() on a folder, so that the files created or renamed in it survive a power loss.
absl::Status SyncFolder(const std::filesystem::path& folder);
absl::Status SyncFile(const std::filesystem::path& file);

}  // namespace farpoint::storage
