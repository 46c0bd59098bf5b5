#pragma once

#include <atomic>
#include <chrono>
#include <cstdint>
#include <filesystem>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "storage/backup.h"
#include "storage/batch.h"
#include "storage/disk_reserve.h"
#include "storage/folder_lock.h"
#include "storage/options.h"

namespace farpoint::storage {

class Database;
class ReceiptFilter;

// The version of the disk format that this build writes, and the newest that it reads.
inline constexpr int kFormatVersion = 5;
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
  static absl::StatusOr<std::unique_ptr<Store>> Open(StoreOptions options);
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
  // Reads the receipt under each key, if there is one. It may have expired.
  std::vector<absl::StatusOr<std::optional<Receipt>>> ReadReceipts(
      std::span<const std::string> keys);

  // Reads the position stored under `key`. If there is none, its stream id is empty.
  absl::StatusOr<Position> ReadPosition(std::string_view key);
  // Reads the positions under all TreePositionKey()s, by name.
  absl::StatusOr<std::map<std::string, Position>> ReadTreePositions();

  // Call it before a delete or a drop.
  void MakeRoomToDelete() { reserve_.ReleaseIfNeeded(); }
  // Ask before committing points. See DiskReserve::CheckRoom().
  absl::Status CheckRoom(Purpose purpose, uint64_t bytes, uint64_t kept_free = 0) {
    return reserve_.CheckRoom(purpose, bytes, kept_free);
  }
  // Writes a batch atomically and syncs it to disk. See Database::Write().
  absl::Status Commit(const Batch& batch);
  // Deletes the chunks of a segment that no tree refers to. CollectGarbage() frees their disk
  // space.
  void DeleteSegment(uint64_t tree_uid, const SegmentRecord& segment);
  // The same for the journal entries that follow these versions, which take `bytes` in all.
  void DeleteJournal(uint64_t tree_uid, std::span<const uint64_t> versions, size_t bytes);
  // The same for all receipts whose keys have this prefix.
  void DeleteReceipts(const std::string& prefix);

  // Whether enough was discarded to make CollectGarbage() worth its cost. The threshold is lower
  // while the store is idle, or the disk is nearly full.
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

  Store(FolderLock lock, const StoreOptions& options);

  // Checks that this build can read the store's format, or writes the version into a new store.
  absl::Status CheckFormat();
  // Raises the store to `format`, if it is older.
  absl::Status Upgrade(int format);
  // Deletes the chunks, journal entries and receipts that belong to no tree.
  absl::Status SweepOrphans();

  FolderLock lock_;
  DiskReserve reserve_;
  std::unique_ptr<ReceiptFilter> receipt_filter_;
  std::unique_ptr<Database> database_;
  std::mutex format_mutex_;
  int format_ = kFormatVersion;  // Guarded by format_mutex_ once the store is open.
  std::atomic<uint64_t> garbage_bytes_ = 0;
  std::atomic<bool> has_dead_receipts_ = false;  // Whether some of the garbage is receipts.
  std::atomic<Clock::time_point> last_commit_ = Clock::now();
  std::atomic<bool> closing_ = false;
};

}  // namespace farpoint::storage
