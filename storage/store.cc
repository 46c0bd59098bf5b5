#include "storage/store.h"

#include <fmt/core.h>
#include <rocksdb/compaction_filter.h>
#include <rocksdb/utilities/checkpoint.h>
#include <spdlog/spdlog.h>

#include <algorithm>
#include <cstring>
#include <map>
#include <set>

#include "absl/strings/numbers.h"
#include "base/errors.h"
#include "storage/database.h"
#include "storage/hash.h"
#include "storage/keys.h"
#include "storage/rocks.h"

namespace farpoint::storage {

// Drops old receipts during RocksDB's compactions: those more than two lifetimes older than the
// newest that was committed since the store was opened.
class ReceiptFilter final : public rocksdb::CompactionFilter {
 public:
  void AdvanceTo(int64_t unix_seconds) {
    if (unix_seconds > now_) now_ = unix_seconds;
  }

  const char* Name() const override { return "farpoint.ReceiptFilter"; }
  bool Filter(int /*level*/, const rocksdb::Slice& key, const rocksdb::Slice& value,
              std::string* /*new_value*/, bool* /*value_changed*/) const override {
    Receipt receipt;
    return key.starts_with(kReceiptPrefix) &&
           receipt.ParseFromArray(value.data(), static_cast<int>(value.size())) &&
           receipt.unix_seconds() < now_ - 2 * kReceiptLifetime.count();
  }

 private:
  std::atomic<int64_t> now_ = 0;
};

namespace {

std::unique_ptr<rocksdb::Iterator> NewIterator(rocksdb::DB& db,
                                               const rocksdb::Slice* end = nullptr) {
  rocksdb::ReadOptions options;
  options.iterate_upper_bound = end;
  options.fill_cache = false;
  return std::unique_ptr<rocksdb::Iterator>(db.NewIterator(options));
}

absl::Status ReadChunk(Database& database, const std::string& key, rocksdb::PinnableSlice& chunk) {
  return database.Read([&](rocksdb::DB& db) {
    rocksdb::ReadOptions options;
    options.fill_cache = false;
    chunk.Reset();
    const rocksdb::Status status = db.Get(options, db.DefaultColumnFamily(), key, &chunk);
    return status.IsNotFound() ? Error(kDataDamaged, "a chunk is missing") : Translate(status);
  });
}

// Fails if a folder has RocksDB's data files but no CURRENT file, which names the live manifest.
// RocksDB would take such a folder for empty, and delete the data.
absl::Status CheckCurrentFile(const std::filesystem::path& folder) {
  std::error_code error;
  if (std::filesystem::exists(folder / "CURRENT", error)) return absl::OkStatus();
  for (const auto& file : std::filesystem::directory_iterator(folder, error)) {
    if (file.path().extension() == ".sst" || file.path().extension() == ".log") {
      return Error(kDataDamaged, "the file db/CURRENT is missing");
    }
  }
  return absl::OkStatus();
}

// Parses the journal's entry after `version`. Its bytes end in their hash.
absl::Status ParseEntry(uint64_t version, std::string_view bytes, JournalEntry& entry) {
  const std::string_view content = bytes.substr(0, bytes.size() - sizeof(uint64_t));
  if (bytes.substr(content.size()) == BigEndian(HashOf(content)) &&
      entry.ParseFromArray(content.data(), static_cast<int>(content.size())))
    return absl::OkStatus();
  return Error(kDataDamaged,
               fmt::format("the journal's entry after version {} fails its hash", version));
}

absl::Status LacksEntryAfter(uint64_t version) {
  return Error(kDataDamaged, fmt::format("the journal lacks the write after version {}", version));
}

absl::StatusOr<std::optional<Receipt>> ParseReceipt(const rocksdb::Status& found,
                                                    const rocksdb::Slice& bytes) {
  if (found.IsNotFound()) return std::nullopt;
  RETURN_IF_ERROR(Translate(found));
  Receipt receipt;
  if (receipt.ParseFromArray(bytes.data(), static_cast<int>(bytes.size()))) return receipt;
  return Error(kDataDamaged, "the reply kept for this request_id is unreadable");
}

absl::Status ParsePosition(const std::string& bytes, Position& position) {
  return position.ParseFromString(bytes)
             ? absl::OkStatus()
             : Error(kDataDamaged, "the position in a stream is unreadable");
}

uint64_t BytesOf(const SegmentRecord& segment) {
  uint64_t bytes = 0;
  for (const ColumnRecord& column : segment.columns()) bytes += column.size();
  return bytes;
}

}  // namespace

Store::Store(FolderLock lock, const StoreOptions& options)
    : lock_(std::move(lock)),
      reserve_(options, [this] { return DiskBytes(); }),
      receipt_filter_(std::make_unique<ReceiptFilter>()) {}

Store::~Store() = default;

absl::StatusOr<std::unique_ptr<Store>> Store::Open(StoreOptions options) {
  ASSIGN_OR_RETURN(FolderLock lock, FolderLock::Acquire(options.data_dir));
  std::unique_ptr<Store> store(new Store(std::move(lock), options));
  options.write_buffer_bytes = store->reserve_.buffer_bytes();
  const absl::Status status = [&]() -> absl::Status {
    RETURN_IF_ERROR(CheckCurrentFile(options.database_dir()));
    rocksdb::Options rocks = RocksOptions(options);
    RETURN_IF_ERROR(Translate(rocks.env->CreateDirIfMissing(options.database_dir())));
    rocks.create_if_missing = true;
    rocks.compaction_filter = store->receipt_filter_.get();
    ASSIGN_OR_RETURN(store->database_, Database::Open(options, rocks, store->reserve_));
    RETURN_IF_ERROR(SyncFolder(options.data_dir));
    RETURN_IF_ERROR(store->CheckFormat());
    return store->SweepOrphans();
  }();
  if (status.ok()) return store;
  return Annotate(status, fmt::format("cannot open the store in {}", options.data_dir.string()));
}

absl::Status Store::CheckFormat() {
  return database_->Read([this](rocksdb::DB& db) -> absl::Status {
    ASSIGN_OR_RETURN(const std::optional<std::string> format, Get(db, kFormatKey));
    if (!format) {
      const auto any = NewIterator(db);
      any->SeekToFirst();
      if (any->Valid())
        return Error(kDataDamaged, "it has no format version, so it is not Farpoint's");
      rocksdb::WriteOptions synced;
      synced.sync = true;
      return Translate(db.Put(synced, kFormatKey, std::to_string(kFormatVersion)));
    }
    int version = 0;
    if (!absl::SimpleAtoi(*format, &version) || version < 1)
      return Error(kDataDamaged, "its format version is unreadable");
    format_ = version;
    if (version <= kFormatVersion) return absl::OkStatus();
    return Error(
        kFormatTooNew,
        fmt::format("it has format {}, and this farpointd reads formats up to {}; run a newer one",
                    version, kFormatVersion));
  });
}

// Each format only adds to the one before, so a store needs nothing but the new number.
absl::Status Store::Upgrade(int format) {
  const std::lock_guard lock(format_mutex_);
  if (format_ >= format) return absl::OkStatus();
  Batch batch;
  batch.PutFormat(format);
  RETURN_IF_ERROR(database_->Write(batch));
  format_ = format;
  return absl::OkStatus();
}

absl::Status Store::SweepOrphans() {
  ASSIGN_OR_RETURN(const std::vector<StoredTree> trees, ReadTrees());
  std::set<std::string> in_use;                 // The prefixes of segments and receipts.
  std::map<std::string, std::string> journals;  // From each tree's last possible key to its first.
  uint64_t live_bytes = 0;
  for (const StoredTree& tree : trees) {
    // Sweeps nothing if a record is unreadable, since any segment could belong to its tree.
    if (!tree.record) return absl::OkStatus();
    const TreeRecord& record = *tree.record;
    journals[JournalKey(record.uid(), UINT64_MAX)] = JournalKey(record.uid(), record.version());
    in_use.insert(TreeReceiptPrefix(record.uid()));
    for (const SegmentRecord& segment : record.segments()) {
      in_use.insert(SegmentKey(record.uid(), segment.number()));
      live_bytes += BytesOf(segment);
    }
  }
  std::vector<std::string> orphans;
  std::vector<std::string> orphaned_receipts;
  RETURN_IF_ERROR(database_->Read([&](rocksdb::DB& db) {
    // The iterator's status is ignored: a damaged block just ends the sweep, and is reported when
    // its tree is read.
    const auto chunk = NewIterator(db);
    for (chunk->Seek(kSegmentPrefix); chunk->Valid() && chunk->key().starts_with(kSegmentPrefix);) {
      const std::string segment = chunk->key().ToString().substr(0, SegmentKey(0, 0).size());
      if (in_use.contains(segment)) {
        chunk->Seek(ChunkKey(segment, UINT8_MAX, UINT32_MAX));
      } else {
        orphans.push_back(chunk->key().ToString());
        chunk->Next();
      }
    }
    const auto entry = NewIterator(db);
    for (entry->Seek(kJournalPrefix); entry->Valid() && entry->key().starts_with(kJournalPrefix);
         entry->Next()) {
      const std::string key = entry->key().ToString();
      if (const auto journal = journals.lower_bound(key);
          journal == journals.end() || key < journal->second)
        orphans.push_back(key);
    }
    const auto receipt = NewIterator(db);
    receipt->Seek(kTreeReceiptPrefix);
    while (receipt->Valid() && receipt->key().starts_with(kTreeReceiptPrefix)) {
      const std::string prefix = receipt->key().ToString().substr(0, TreeReceiptPrefix(0).size());
      if (!in_use.contains(prefix)) orphaned_receipts.push_back(prefix);
      receipt->Seek(KeyAfter(prefix));
    }
    return absl::OkStatus();
  }));
  if (!orphans.empty()) database_->Erase(std::move(orphans));
  for (const std::string& prefix : orphaned_receipts) DeleteReceipts(prefix);
  garbage_bytes_ = std::max(DiskBytes(), live_bytes) - live_bytes;
  return absl::OkStatus();
}

absl::StatusOr<bool> Store::IsEmpty() {
  bool blank = true;
  RETURN_IF_ERROR(database_->Read([&](rocksdb::DB& db) {
    const auto entry = NewIterator(db);
    for (entry->SeekToFirst(); blank && entry->Valid(); entry->Next())
      blank = entry->key() == kFormatKey || entry->key().starts_with(kLogPositionKey);
    return blank ? Translate(entry->status()) : absl::OkStatus();
  }));
  return blank;
}

absl::StatusOr<std::vector<StoredTree>> Store::ReadTrees() {
  std::vector<StoredTree> trees;
  RETURN_IF_ERROR(database_->Read([&](rocksdb::DB& db) {
    const auto entry = NewIterator(db);
    for (entry->Seek(kTreePrefix); entry->Valid() && entry->key().starts_with(kTreePrefix);
         entry->Next()) {
      StoredTree& tree = trees.emplace_back(entry->key().ToString().substr(kTreePrefix.size()));
      if (TreeRecord record; record.ParseFromString(entry->value().ToString()))
        tree.record = std::move(record);
    }
    return Translate(entry->status());
  }));
  return trees;
}

absl::StatusOr<std::string> Store::ReadColumn(uint64_t tree_uid, const SegmentRecord& segment,
                                              const ColumnRecord& column) {
  const std::string segment_key = SegmentKey(tree_uid, segment.number());
  std::string bytes;
  bytes.reserve(std::min(column.size(), DiskBytes()));  // A damaged size must not exhaust memory.
  rocksdb::PinnableSlice chunk;
  for (uint32_t index = 0; bytes.size() < column.size(); ++index) {
    RETURN_IF_ERROR(ReadChunk(*database_, ChunkKey(segment_key, column.kind(), index), chunk));
    bytes.append(chunk.data(), chunk.size());
  }
  if (HashOf(bytes) != column.hash())
    return Error(kDataDamaged, fmt::format("column {} fails its hash", column.kind()));
  return bytes;
}

absl::StatusOr<std::vector<uint32_t>> Store::ReadDeletions(uint64_t tree_uid,
                                                           const SegmentRecord& segment) {
  const std::string segment_key = SegmentKey(tree_uid, segment.number());
  std::vector<uint32_t> rows;
  uint64_t hash = 0;
  rocksdb::PinnableSlice list;
  for (uint32_t index = 0; index < segment.deletion_lists(); ++index) {
    RETURN_IF_ERROR(ReadChunk(*database_, ChunkKey(segment_key, kDeletionsColumn, index), list));
    hash = HashOf(list.ToStringView(), hash);
    for (size_t at = 0; at + sizeof(uint32_t) <= list.size(); at += sizeof(uint32_t)) {
      std::memcpy(&rows.emplace_back(), list.data() + at, sizeof(uint32_t));
    }
  }
  if (hash != segment.deletions_hash())
    return Error(kDataDamaged, "the deleted rows fail their hash");
  return rows;
}

absl::StatusOr<std::vector<JournalEntry>> Store::ReadJournal(uint64_t tree_uid, uint64_t version) {
  std::vector<JournalEntry> entries;
  RETURN_IF_ERROR(database_->Read([&](rocksdb::DB& db) {
    const std::string end = JournalKey(tree_uid, UINT64_MAX);
    const rocksdb::Slice bound = end;
    const auto stored = NewIterator(db, &bound);
    for (stored->Seek(JournalKey(tree_uid, version)); stored->Valid(); stored->Next()) {
      if (stored->key() != JournalKey(tree_uid, version)) return LacksEntryAfter(version);
      RETURN_IF_ERROR(ParseEntry(version, stored->value().ToStringView(), entries.emplace_back()));
      version = entries.back().version();
    }
    return Translate(stored->status());
  }));
  return entries;
}

// Looks each entry up, since an iterator would first sort what all trees have lately written.
absl::Status Store::VerifyJournal(uint64_t tree_uid, uint64_t first, uint64_t last) {
  JournalEntry entry;
  for (uint64_t version = first; version < last; version = entry.version()) {
    RETURN_IF_ERROR(database_->Read([&](rocksdb::DB& db) -> absl::Status {
      ASSIGN_OR_RETURN(const std::optional<std::string> bytes,
                       Get(db, JournalKey(tree_uid, version)));
      return bytes ? ParseEntry(version, *bytes, entry) : LacksEntryAfter(version);
    }));
    if (entry.version() <= version) return LacksEntryAfter(version);
  }
  return absl::OkStatus();
}

std::vector<absl::StatusOr<std::optional<Receipt>>> Store::ReadReceipts(
    std::span<const std::string> keys) {
  const std::vector<rocksdb::Slice> slices(keys.begin(), keys.end());
  std::vector<absl::StatusOr<std::optional<Receipt>>> receipts;
  receipts.reserve(keys.size());
  const absl::Status read = database_->Use([&](rocksdb::DB& db) {
    std::vector<rocksdb::Status> statuses(keys.size());
    std::vector<rocksdb::PinnableSlice> values(keys.size());
    db.MultiGet(rocksdb::ReadOptions(), db.DefaultColumnFamily(), keys.size(), slices.data(),
                values.data(), statuses.data());
    for (size_t index = 0; index < keys.size(); ++index)
      receipts.push_back(ParseReceipt(statuses[index], values[index]));
    return absl::OkStatus();
  });
  if (!read.ok()) receipts.assign(keys.size(), read);
  return receipts;
}

absl::StatusOr<Position> Store::ReadPosition(std::string_view key) {
  Position position;
  RETURN_IF_ERROR(database_->Read([&](rocksdb::DB& db) -> absl::Status {
    ASSIGN_OR_RETURN(const std::optional<std::string> bytes, Get(db, key));
    return ParsePosition(bytes.value_or(""), position);
  }));
  return position;
}

absl::StatusOr<std::map<std::string, Position>> Store::ReadTreePositions() {
  std::map<std::string, Position> positions;
  RETURN_IF_ERROR(database_->Read([&](rocksdb::DB& db) {
    const std::string end = KeyAfter(std::string(kTreePositionPrefix));
    const rocksdb::Slice bound = end;
    const auto entry = NewIterator(db, &bound);
    for (entry->Seek(kTreePositionPrefix); entry->Valid(); entry->Next()) {
      const std::string name = entry->key().ToString().substr(kTreePositionPrefix.size());
      RETURN_IF_ERROR(ParsePosition(entry->value().ToString(), positions[name]));
    }
    return Translate(entry->status());
  }));
  return positions;
}

absl::Status Store::Commit(const Batch& batch) {
  // Upgrade as late as possible, so that an older build can open the store until then.
  RETURN_IF_ERROR(Upgrade(batch.required_format()));
  last_commit_ = Clock::now();
  receipt_filter_->AdvanceTo(batch.unix_seconds());
  return database_->Write(batch);
}

void Store::DeleteSegment(uint64_t tree_uid, const SegmentRecord& segment) {
  const std::string segment_key = SegmentKey(tree_uid, segment.number());
  // Bounds the number of keys, in case a damaged record claims a huge column.
  const uint64_t most_chunks = DiskBytes() / kChunkBytes + 1;
  std::vector<std::string> keys;
  for (const ColumnRecord& column : segment.columns()) {
    for (uint32_t chunk = 0; chunk * kChunkBytes < column.size() && chunk < most_chunks; ++chunk) {
      keys.push_back(ChunkKey(segment_key, column.kind(), chunk));
    }
  }
  for (uint32_t list = 0; list < std::min(segment.deletion_lists(), segment.row_count()); ++list) {
    keys.push_back(ChunkKey(segment_key, kDeletionsColumn, list));
  }
  database_->Erase(std::move(keys));
  garbage_bytes_ += BytesOf(segment);
}

void Store::DeleteJournal(uint64_t tree_uid, std::span<const uint64_t> versions, size_t bytes) {
  if (versions.empty()) return;
  std::vector<std::string> keys;
  keys.reserve(versions.size());
  for (const uint64_t version : versions) keys.push_back(JournalKey(tree_uid, version));
  database_->Erase(std::move(keys));
  garbage_bytes_ += bytes;
}

// If this fails, the next start tries again.
void Store::DeleteReceipts(const std::string& prefix) {
  const std::string end = KeyAfter(prefix);
  const auto erase = [&](rocksdb::DB& db) {
    const rocksdb::Range range(prefix, end);
    uint64_t bytes = 0;
    db.GetApproximateSizes(&range, 1, &bytes).PermitUncheckedError();
    RETURN_IF_ERROR(
        Translate(db.DeleteRange(rocksdb::WriteOptions(), db.DefaultColumnFamily(), prefix, end)));
    if (bytes > 0) has_dead_receipts_ = true;
    garbage_bytes_ += bytes;
    return absl::OkStatus();
  };
  database_->Use(erase).IgnoreError();
}

bool Store::HasGarbage() {
  const bool idle = Clock::now() - last_commit_.load() > std::chrono::seconds(2);
  const uint64_t garbage = garbage_bytes_;
  if (garbage < 1 << 20) return false;
  if (reserve_.IsShort()) return idle || garbage > 4 * reserve_.buffer_bytes();
  return idle ? garbage > DiskBytes() / 5 : garbage > std::max<uint64_t>(1 << 30, DiskBytes() / 2);
}

absl::Status Store::CollectGarbage() {
  const uint64_t garbage = garbage_bytes_.exchange(0);
  const bool has_dead_receipts = has_dead_receipts_.exchange(false);
  absl::Status status = database_->Maintain([&](rocksdb::DB& db) {
    rocksdb::CompactRangeOptions options;
    options.exclusive_manual_compaction = false;
    options.bottommost_level_compaction = rocksdb::BottommostLevelCompaction::kForceOptimized;
    options.canceled = &closing_;
    // The receipts come first. Mostly they are live, and they can be far larger than the trees.
    const rocksdb::Slice first = has_dead_receipts ? kReceiptPrefix : kSegmentPrefix;
    return Translate(db.CompactRange(options, &first, nullptr));
  });
  if (status.ok()) return absl::OkStatus();
  garbage_bytes_ += garbage;
  if (has_dead_receipts) has_dead_receipts_ = true;
  return status;
}

absl::StatusOr<BackupInfo> Store::BackUp(const BackupOptions& options) {
  BackupInfo info;
  RETURN_IF_ERROR(database_->Use([&](rocksdb::DB& db) -> absl::Status {
    ASSIGN_OR_RETURN(info, CreateBackup(db, options));
    return absl::OkStatus();
  }));
  return info;
}

absl::Status Store::Checkpoint(const std::filesystem::path& folder) {
  return database_->Use([&](rocksdb::DB& db) -> absl::Status {
    rocksdb::Checkpoint* created = nullptr;
    RETURN_IF_ERROR(Translate(rocksdb::Checkpoint::Create(&db, &created)));
    return Translate(std::unique_ptr<rocksdb::Checkpoint>(created)->CreateCheckpoint(folder));
  });
}

uint64_t Store::DiskBytes() {
  uint64_t tables = 0;
  uint64_t memtables = 0;
  database_
      ->Read([&](rocksdb::DB& db) {
        db.GetIntProperty(rocksdb::DB::Properties::kLiveSstFilesSize, &tables);
        db.GetIntProperty(rocksdb::DB::Properties::kCurSizeAllMemTables, &memtables);
        return absl::OkStatus();
      })
      .IgnoreError();
  return tables + memtables;
}

}  // namespace farpoint::storage
