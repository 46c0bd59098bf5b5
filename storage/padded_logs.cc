#include "storage/padded_logs.h"

#include <atomic>
#include <map>
#include <mutex>
#include <string>
#include <utility>

#include "storage/observed_file.h"

namespace farpoint::storage {

namespace {

using rocksdb::IODebugContext;
using rocksdb::IOOptions;
using rocksdb::IOStatus;
using Size = std::atomic<uint64_t>;

class PaddedLog final : public ObservedFile {
 public:
  PaddedLog(std::unique_ptr<FSWritableFile> file, std::unique_ptr<rocksdb::FSRandomRWFile> padding,
            std::shared_ptr<Size> size)
      : ObservedFile(std::move(file)), padding_(std::move(padding)), size_(std::move(size)) {}

  using ObservedFile::Append;
  IOStatus Append(const rocksdb::Slice& data, const IOOptions& options,
                  IODebugContext* debug) override {
    const std::lock_guard lock(mutex_);
    IOStatus status = target()->Append(data, options, debug);
    *size_ += data.size();
    return status;
  }

  IOStatus Sync(const IOOptions& options, IODebugContext* debug) override {
    PadIfSmall(options, debug);
    return target()->Sync(options, debug);
  }

 private:
  // Large commits would only have their bytes written twice.
  void PadIfSmall(const IOOptions& options, IODebugContext* debug) {
    constexpr uint64_t kSmallCommitBytes = 16 << 10;
    constexpr uint64_t kPaddingBytes = 256 << 10;  // A multiple of the log's blocks.
    const std::lock_guard lock(mutex_);
    const uint64_t size = *size_;
    const bool is_small = size - std::exchange(synced_size_, size) <= kSmallCommitBytes;
    small_commits_ = is_small ? small_commits_ + 1 : 0;
    if (small_commits_ < 8 || size < padded_size_) return;
    padded_size_ = (size / kPaddingBytes + 1) * kPaddingBytes;
    // The commit does not need the zeros, so it goes on if the disk has no room for them.
    padding_->Write(size, std::string(padded_size_ - size, 0), options, debug)
        .PermitUncheckedError();
  }

  std::mutex mutex_;  // Guards all below.
  const std::unique_ptr<rocksdb::FSRandomRWFile> padding_;
  const std::shared_ptr<Size> size_;  // Without the zeros.
  uint64_t synced_size_ = 0;
  uint64_t padded_size_ = 0;
  uint64_t small_commits_ = 0;  // In a row.
};

class PaddedLogs final : public rocksdb::FileSystemWrapper {
 public:
  using FileSystemWrapper::FileSystemWrapper;

  const char* Name() const override { return "farpoint.PaddedLogs"; }

  IOStatus NewWritableFile(const std::string& name, const rocksdb::FileOptions& options,
                           std::unique_ptr<rocksdb::FSWritableFile>* file,
                           IODebugContext* debug) override {
    IOStatus status = target()->NewWritableFile(name, options, file, debug);
    if (!status.ok() || !name.ends_with(".log")) return status;
    std::unique_ptr<rocksdb::FSRandomRWFile> padding;
    status = target()->NewRandomRWFile(name, options, &padding, debug);
    if (!status.ok()) return status;
    const auto size = std::make_shared<Size>(0);
    *file = std::make_unique<PaddedLog>(std::move(*file), std::move(padding), size);
    const std::lock_guard lock(mutex_);
    std::erase_if(sizes_, [](const auto& entry) { return entry.second.expired(); });
    sizes_[name] = size;
    return status;
  }

  // Backups and checkpoints copy this much of an open log. Beyond it, they could catch half a
  // commit.
  IOStatus GetFileSize(const std::string& name, const IOOptions& options, uint64_t* size,
                       IODebugContext* debug) override {
    const std::shared_ptr<const Size> open_size = OpenSizeOf(name);
    if (!open_size) return target()->GetFileSize(name, options, size, debug);
    *size = *open_size;
    return IOStatus::OK();
  }

 private:
  std::shared_ptr<const Size> OpenSizeOf(const std::string& name) {
    const std::lock_guard lock(mutex_);
    const auto found = sizes_.find(name);
    return found == sizes_.end() ? nullptr : found->second.lock();
  }

  std::mutex mutex_;
  std::map<std::string, std::weak_ptr<Size>> sizes_;  // Of the open logs. Guarded by mutex_.
};

}  // namespace

std::shared_ptr<rocksdb::FileSystem> WithPaddedLogs(
    const std::shared_ptr<rocksdb::FileSystem>& base) {
  return std::make_shared<PaddedLogs>(base);
}

}  // namespace farpoint::storage
