#pragma once

#include <filesystem>
#include <utility>

#include "absl/status/statusor.h"

namespace farpoint::storage {

// Keeps other processes out of a folder, until it is destroyed or the process ends. RocksDB's own
// lock would lapse each time that the database is reopened.
class FolderLock {
 public:
  // Creates the folder if need be.
  static absl::StatusOr<FolderLock> Take(const std::filesystem::path& folder);

  FolderLock(FolderLock&& other) noexcept : descriptor_(std::exchange(other.descriptor_, -1)) {}
  FolderLock& operator=(FolderLock&&) = delete;
  ~FolderLock();

 private:
  explicit FolderLock(int descriptor) : descriptor_(descriptor) {}

  int descriptor_;
};

// Makes the names in a folder survive a power loss.
absl::Status SyncFolder(const std::filesystem::path& folder);

}  // namespace farpoint::storage
