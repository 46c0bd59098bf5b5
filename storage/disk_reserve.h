#pragma once

#include <chrono>
#include <cstdint>
#include <filesystem>
#include <functional>
#include <mutex>

#include "absl/status/status.h"
#include "storage/options.h"

namespace farpoint::storage {

// What some bytes are to be written for. Each may take disk space that those before it must leave.
enum class Purpose : uint8_t {
  kNewData,
  kRewrite,  // Replaces stored points.
  kMerge,    // Replaces segments, and drops their deleted rows.
};

// Keeps the disk space that it takes to free more. Nothing in a RocksDB is freed before the live
// data beside it is written again, so a store that had filled its disk could never shrink.
//
// The store's own growth ends while that much is still free. Against other programs, which do not
// stop there, it holds some space in the file `reserve`. Thread-safe.
class DiskReserve {
 public:
  // `store_bytes` returns the size of the store.
  DiskReserve(const StoreOptions& store, std::function<uint64_t()> store_bytes);

  // The size of RocksDB's memtables on this disk. Its files and compactions scale with that.
  size_t buffer_bytes() const { return buffer_bytes_; }

  // DISK_FULL unless `bytes` can be written, and `kept_free` more would still be there.
  absl::Status CheckRoom(Purpose purpose, uint64_t bytes, uint64_t kept_free);
  // Whether the disk is so full that any garbage is worth collecting.
  bool IsShort();
  // Gives up the file's space if the disk has little else. Only a delete or a drop may ask for
  // that, since another program may soon take it. New data is refused until the file is back.
  void ReleaseIfNeeded();
  // `failure`, as DISK_FULL if that is its likely cause. RocksDB forgets the cause of some errors.
  absl::Status Explain(const absl::Status& failure) const;

 private:
  using Clock = std::chrono::steady_clock;
  struct Usage {
    uint64_t free = 0;
    uint64_t store = 0;
    bool is_held = false;  // Whether the file has all the space that it should.
  };

  Usage Measure();
  uint64_t FileBytes(uint64_t store_bytes) const;
  // The most that one of RocksDB's compactions writes.
  uint64_t CompactionBytes(uint64_t store_bytes) const;
  uint64_t FreeBytes() const;

  const std::filesystem::path file_;
  const std::function<uint64_t()> store_bytes_;
  const size_t buffer_bytes_;

  std::mutex mutex_;
  Usage usage_;                 // Guarded by mutex_.
  Clock::time_point stale_at_;  // Guarded by mutex_.
};

}  // namespace farpoint::storage
