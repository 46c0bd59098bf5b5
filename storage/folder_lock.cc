#include "storage/folder_lock.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/file.h>
#include <unistd.h>

#include <cerrno>
#include <system_error>

#include "base/errors.h"

namespace farpoint::storage {
namespace {

absl::Status FolderError(const std::filesystem::path& folder, int error_number) {
  return FileError("cannot use the folder " + folder.string(),
                   {error_number, std::generic_category()});
}

int OpenFolder(const std::filesystem::path& folder) {
  return open(folder.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
}

// Takes what open() returned. Returns 0 or the error number.
int SyncAndClose(int descriptor) {
  if (descriptor < 0) return errno;
  const int error_number = fsync(descriptor) == 0 ? 0 : errno;
  close(descriptor);
  return error_number;
}

}  // namespace

absl::Status FileError(std::string_view what, std::error_code error) {
  const bool is_full = error.value() == ENOSPC || error.value() == EDQUOT;
  return Error(is_full ? kDiskFull : kStorageFailed, fmt::format("{}: {}", what, error.message()));
}

absl::StatusOr<FolderLock> FolderLock::Acquire(const std::filesystem::path& folder) {
  std::error_code error;
  if (std::filesystem::create_directories(folder, error))
    RETURN_IF_ERROR(SyncFolder(folder / ".."));
  if (error) return FolderError(folder, error.value());
  if (access(folder.c_str(), W_OK) != 0) return FolderError(folder, errno);
  FolderLock lock(OpenFolder(folder));
  if (lock.descriptor_ >= 0 && flock(lock.descriptor_, LOCK_EX | LOCK_NB) == 0) return lock;
  if (errno != EWOULDBLOCK) return FolderError(folder, errno);
  return Error(
      kStorageFailed,
      fmt::format(
          "the folder {} is locked by another farpointd; stop that one, or choose another folder",
          folder.string()));
}

FolderLock::~FolderLock() {
  if (descriptor_ >= 0) close(descriptor_);
}

absl::Status SyncFolder(const std::filesystem::path& folder) {
  const int error_number = SyncAndClose(OpenFolder(folder));
  return error_number == 0 ? absl::OkStatus() : FolderError(folder, error_number);
}

absl::Status SyncFile(const std::filesystem::path& file) {
  const int error_number = SyncAndClose(open(file.c_str(), O_RDONLY | O_CLOEXEC));
  return error_number == 0 ? absl::OkStatus() : FolderError(file.parent_path(), error_number);
}

}  // namespace farpoint::storage
