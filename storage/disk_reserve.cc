#include "storage/disk_reserve.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <utility>

#include "absl/cleanup/cleanup.h"
#include "base/errors.h"

namespace farpoint::storage {
namespace {

constexpr uint64_t kMebibyte = 1 << 20;

// A compaction takes in at most RocksDB's 36 files of level 0 and the 8 of the next level.
constexpr uint64_t kBuffersPerCompaction = 48;
// A start flushes up to two memtables, and deletes then need a new one.
constexpr uint64_t kBuffersInFile = 4;

size_t BufferBytesFor(const StoreOptions& store) {
  constexpr uint64_t kBuffersPerDisk = 512;
  std::error_code unknown;  // Then the capacity is the largest number.
  const uint64_t capacity = std::filesystem::space(store.data_dir, unknown).capacity;
  return std::min<uint64_t>(store.write_buffer_bytes,
                            std::max(capacity / kBuffersPerDisk, kMebibyte));
}

// Gives a file this much space, if that leaves `spare` of what is `free`. The space lies beyond its
// end, so a copy of the folder does not take it too. Returns false if there is too little.
bool Allocate(const std::filesystem::path& file, uint64_t bytes, uint64_t spare, uint64_t free) {
  constexpr uint64_t kBlockBytes = 512;
  struct stat status{};
  const uint64_t held = stat(file.c_str(), &status) == 0 ? status.st_blocks * kBlockBytes : 0;
  if (held >= bytes) return true;
  if (free < bytes - held + spare) return false;
  const int descriptor = open(file.c_str(), O_WRONLY | O_CREAT | O_CLOEXEC, S_IRUSR | S_IWUSR);
  const absl::Cleanup close_file = [&] { descriptor >= 0 && close(descriptor); };
  // A file system that cannot do this does without.
  return (descriptor >= 0 &&
          fallocate(descriptor, FALLOC_FL_KEEP_SIZE, 0, static_cast<off_t>(bytes)) == 0) ||
         (errno != ENOSPC && errno != EDQUOT);
}

}  // namespace

DiskReserve::DiskReserve(const StoreOptions& store, std::function<uint64_t()> store_bytes)
    : file_(store.data_dir / "reserve"),
      store_bytes_(std::move(store_bytes)),
      buffer_bytes_(BufferBytesFor(store)) {}

absl::Status DiskReserve::CheckRoom(Purpose purpose, uint64_t bytes, uint64_t kept_free) {
  const Usage usage = Measure();
  const uint64_t compaction = CompactionBytes(usage.store + bytes);
  // Bytes are in the write-ahead log and in a table for a while.
  uint64_t needed = bytes + std::min<uint64_t>(bytes, 2 * buffer_bytes_) + kept_free;
  switch (purpose) {
    case Purpose::kNewData:
      needed += compaction + compaction / 4;
      break;
    case Purpose::kRewrite:
      needed += compaction;
      break;
    case Purpose::kMerge:
      needed += std::min(bytes, compaction / 2);
      break;
  }
  if (usage.free >= needed && (usage.is_held || purpose == Purpose::kMerge))
    return absl::OkStatus();
  return Error(kDiskFull, fmt::format("the disk is full, with {:.1f} MiB left for deletes and "
                                      "compaction; delete points, drop a tree or enlarge the disk",
                                      static_cast<double>(usage.free) / kMebibyte));
}

bool DiskReserve::IsShort() {
  const Usage usage = Measure();
  return !usage.is_held || usage.free < usage.store + 2 * CompactionBytes(usage.store);
}

void DiskReserve::ReleaseIfNeeded() {
  const Usage usage = Measure();
  if (std::error_code absent; usage.free < FileBytes(usage.store))
    std::filesystem::remove(file_, absent);
}

absl::Status DiskReserve::Explain(const absl::Status& failure) const {
  if (ReasonOf(failure) != kStorageFailed.name || FreeBytes() >= kMebibyte) return failure;
  return Error(kDiskFull, "the disk is full (" + MessageOf(failure) + ")");
}

DiskReserve::Usage DiskReserve::Measure() {
  constexpr std::chrono::milliseconds kFreshFor{2};
  std::unique_lock lock(mutex_);
  if (Clock::now() < stale_at_) return usage_;
  lock.unlock();
  const uint64_t store = store_bytes_();
  const bool is_held = Allocate(file_, FileBytes(store), CompactionBytes(store), FreeBytes());
  const Usage usage{FreeBytes(), store, is_held};
  lock.lock();
  stale_at_ = Clock::now() + kFreshFor;
  return usage_ = usage;
}

uint64_t DiskReserve::FileBytes(uint64_t store_bytes) const {
  return (std::min(kBuffersInFile * buffer_bytes_, 2 * store_bytes) / kMebibyte + 1) * kMebibyte;
}

uint64_t DiskReserve::CompactionBytes(uint64_t store_bytes) const {
  return std::min(store_bytes, kBuffersPerCompaction * buffer_bytes_);
}

uint64_t DiskReserve::FreeBytes() const {
  std::error_code unknown;
  return std::filesystem::space(file_.parent_path(), unknown).available;
}

}  // namespace farpoint::storage
