#pragma once

#include <atomic>
#include <chrono>
#include <cstdint>
#include <filesystem>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "storage/backup.h"
#include "storage/batch.h"
#include "storage/folder_lock.h"
#include "storage/options.h"

namespace farpoint::storage {

class Database;
class ReceiptFilter;

// The newest layout that this build reads, and the one that it writes.
inline constexpr int kFormatVersion = 1;
inline constexpr std::chrono::seconds kReceiptLifetime = std::chrono::hours(24);

struct StoredTree {
  std::string name;
  std::optional<TreeRecord> record;  // Empty if it does not parse.
};

// The trees of one data folder, as records and columns of bytes. Thread-safe. Whatever is missing
// or fails its hash is a DATA_DAMAGED error.
class Store {
 public:
  // Makes a new store in an empty folder, and clears away what a crash left half written.
  static absl::StatusOr<std::unique_ptr<Store>> Open(const StoreOptions& options);
  ~Store();

  // Whether it holds nothing that bears on a later write: no tree, receipt or ingested message.
  absl::StatusOr<bool> IsBlank();
  absl::StatusOr<std::vector<StoredTree>> ReadTrees();
  absl::StatusOr<std::string> ReadColumn(uint64_t tree_uid, const SegmentRecord& segment,
                                         const ColumnRecord& column);
  absl::StatusOr<std::vector<uint32_t>> ReadDeletions(uint64_t tree_uid,
                                                      const SegmentRecord& segment);
  // Ignores a receipt that has expired by `unix_seconds`, so the answer never depends on when
  // RocksDB removes it.
  absl::StatusOr<std::optional<Receipt>> FindReceipt(const std::string& key, int64_t unix_seconds);

  // Without a stream, if there is none.
  absl::StatusOr<Position> ReadPosition(std::string_view key);

  // See Database::Write().
  absl::Status Commit(const Batch& batch);
  // Removes a segment that no tree refers to.
  void Discard(uint64_t tree_uid, const SegmentRecord& segment);

  // Whether enough was discarded to pay for Reclaim(). The bar is lower while nothing is written.
  bool ShouldReclaim();
  // Rewrites the files without what was discarded.
  absl::Status Reclaim();
  // Ends a Reclaim() that is under way, and makes later ones fail.
  void StopReclaiming() { closing_ = true; }

  absl::StatusOr<BackupInfo> BackUp(const BackupOptions& options);
  // Makes `folder` a copy of the database as of one moment, mostly out of hard links.
  absl::Status Checkpoint(const std::filesystem::path& folder);
  uint64_t DiskBytes();

 private:
  using Clock = std::chrono::steady_clock;

  explicit Store(FolderLock lock);

  absl::Status CheckFormat();
  absl::Status SweepOrphans();

  FolderLock lock_;
  std::unique_ptr<ReceiptFilter> receipt_filter_;
  std::unique_ptr<Database> database_;
  std::atomic<uint64_t> garbage_bytes_ = 0;
  std::atomic<Clock::time_point> last_commit_ = Clock::now();
  std::atomic<bool> closing_ = false;
};

}  // namespace farpoint::storage
