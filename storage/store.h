#pragma once

#include <atomic>
#include <chrono>
#include <cstdint>
#include <filesystem>
#include <memory>
#include <mutex>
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

// The version of the disk format that this build writes, and the newest that it reads.
inline constexpr int kFormatVersion = 4;
// How long a receipt counts. A receipt is the stored reply to a write, which is replayed if its
// request id comes again.
inline constexpr std::chrono::seconds kReceiptLifetime = std::chrono::hours(24);

// Whether a receipt no longer counts at this time.
inline bool HasExpired(const Receipt& receipt, int64_t unix_seconds) {
  return receipt.unix_seconds() < unix_seconds - kReceiptLifetime.count();
}

struct StoredTree {
  std::string name;
  std::optional<TreeRecord> record;  // Empty if it does not parse.
};

// Stores the trees of one data folder, as records and columns of bytes. Thread-safe. Data that is
// missing or fails its hash is a DATA_DAMAGED error.
class Store {
 public:
  // Opens the store in a data folder, or creates it if there is none. Removes the chunks that a
  // crash left uncommitted.
  static absl::StatusOr<std::unique_ptr<Store>> Open(const StoreOptions& options);
  ~Store();

  // Whether the store is empty: it has no tree, receipt or position in the stream of points. A
  // position in the replicas' log does not count.
  absl::StatusOr<bool> IsEmpty();
  absl::StatusOr<std::vector<StoredTree>> ReadTrees();
  absl::StatusOr<std::string> ReadColumn(uint64_t tree_uid, const SegmentRecord& segment,
                                         const ColumnRecord& column);
  absl::StatusOr<std::vector<uint32_t>> ReadDeletions(uint64_t tree_uid,
                                                      const SegmentRecord& segment);
  // Reads a tree's journal from `version` on. Each entry leads on from the one before.
  absl::StatusOr<std::vector<JournalEntry>> ReadJournal(uint64_t tree_uid, uint64_t version);
  // Checks that a tree's journal leads from the version `first` to `last`.
  absl::Status VerifyJournal(uint64_t tree_uid, uint64_t first, uint64_t last);
  // Looks up a receipt. One that has expired by `unix_seconds` counts as absent, so the answer
  // never depends on when RocksDB removes it.
  absl::StatusOr<std::optional<Receipt>> FindReceipt(const std::string& key, int64_t unix_seconds);
  // Whether it is certain that none of these keys has a receipt. It is quicker than a lookup of
  // each.
  bool LacksReceipts(std::span<const std::string> keys);

  // Reads the position stored under `key`. If there is none, its stream id is empty.
  absl::StatusOr<Position> ReadPosition(std::string_view key);

  // Writes a batch atomically and syncs it to disk. See Database::Write().
  absl::Status Commit(const Batch& batch);
  // Deletes the chunks of a segment that no tree refers to. CollectGarbage() frees their disk
  // space.
  void DeleteSegment(uint64_t tree_uid, const SegmentRecord& segment);
  // The same for the journal entries that follow these versions, which take `bytes` in all.
  void DeleteJournal(uint64_t tree_uid, std::span<const uint64_t> versions, size_t bytes);

  // Whether enough was discarded to make CollectGarbage() worth its cost. The threshold is lower
  // while the store is idle.
  bool HasGarbage();
  // Has RocksDB compact the segments and journals, to free the disk space of what was discarded.
  absl::Status CollectGarbage();
  // Ends a CollectGarbage() that is under way, and makes later ones fail.
  void StopCollectingGarbage() { closing_ = true; }

  absl::StatusOr<BackupInfo> BackUp(const BackupOptions& options);
  // Makes `folder` a copy of the database as of one moment, mostly out of hard links.
  absl::Status Checkpoint(const std::filesystem::path& folder);
  // Estimates the size of the store, as that of its table files and memtables.
  uint64_t DiskBytes();

 private:
  using Clock = std::chrono::steady_clock;

  explicit Store(FolderLock lock);

  // Checks that this build can read the store's format, or writes the version into a new store.
  absl::Status CheckFormat();
  // Raises the store to `format`, if it is older.
  absl::Status Upgrade(int format);
  // Deletes the chunks of segments, and the journal entries, that no tree refers to.
  absl::Status SweepOrphans();

  FolderLock lock_;
  std::unique_ptr<ReceiptFilter> receipt_filter_;
  std::unique_ptr<Database> database_;
  std::mutex format_mutex_;
  int format_ = kFormatVersion;  // Guarded by format_mutex_ once the store is open.
  std::atomic<uint64_t> garbage_bytes_ = 0;
  std::atomic<Clock::time_point> last_commit_ = Clock::now();
  std::atomic<bool> closing_ = false;
};

}  // namespace farpoint::storage
