#pragma once

#include <atomic>
#include <map>
#include <memory>
#include <mutex>
#include <string>
#include <vector>

#include "server/index/segment_codec.h"
#include "server/index/version_edit.h"
#include "storage/store.h"

namespace farpoint {

// One tree as the store holds it: a *checkpoint*, which is a version with all its segments, and a
// *journal* of the small writes since. The journal names points by id, so the segments in memory
// may be joined in any way without a word to the store; the next checkpoint catches up.
//
// Calls that commit must not overlap. Each changes nothing if it fails.
class TreeStore {
 public:
  // The store and the configuration must outlive it.
  TreeStore(storage::Store& store, std::string name, const TreeConfig& config,
            const storage::TreeRecord& record);

  // Adds the checkpoint's segments to an empty edit.
  absl::Status LoadCheckpoint(VersionEdit& edit, MemoryBudget& memory, const StopCheck& stop);
  // Then applies the journal to it. Its points stay loose, and live as long as the result.
  absl::StatusOr<std::vector<Changes>> LoadJournal(VersionEdit& edit);

  // Whether the journal is as long as a start should have to replay.
  bool IsJournalFull() const;
  // Commits `batch` with a journal entry that leads from `base` to `next`.
  absl::Status CommitChanges(const Version& base, const Version& next, const Changes& changes,
                             storage::Batch& batch);
  // Commits `batch` with a checkpoint of `next`, which empties the journal. It writes the segments
  // that the store lacks, apart from `ready`, which is null or came from StoreColumns().
  absl::Status CommitCheckpoint(const Version& next, storage::Batch& batch,
                                const storage::SegmentRecord* ready = nullptr);
  // Deletes all segments, journal entries and receipts, once the tree's record is gone.
  void DeleteAll();

  // ---- These may overlap any call. ----

  // Returns a number that no segment of the tree has.
  uint64_t NewNumber() { return next_number_++; }
  // Writes a segment ahead of the checkpoint that will name it. If none does, pass it to Abandon().
  absl::StatusOr<storage::SegmentRecord> StoreColumns(const Segment& segment, uint64_t number);
  void Abandon(const storage::SegmentRecord& segment) noexcept;
  // Reads the checkpoint and the journal back, and checks their hashes.
  absl::Status Verify() const;

 private:
  // The labels of the rows that were amended since the list before it.
  struct LabelList {
    storage::SegmentRecord record;
    std::shared_ptr<const Amendments> amended;  // As this list and those before have them.
  };
  struct StoredPart {
    storage::SegmentRecord record;
    std::shared_ptr<const VersionedRowSet> deleted;  // As the record's lists have them.
    std::vector<LabelList> labels;
  };
  using StoredParts = std::map<uint64_t, StoredPart>;  // By segment number.
  struct Journal {
    std::vector<uint64_t> versions;  // The version before each entry.
    size_t rows = 0;
    size_t bytes = 0;
  };

  // The records of the segments and their lists of labels, by number.
  static std::map<uint64_t, const storage::SegmentRecord*> RecordsOf(const StoredParts& parts);
  absl::StatusOr<Part> LoadPart(StoredPart& stored, MemoryBudget& memory, const StopCheck& stop);
  void AddLabelList(const Part& part, StoredPart& stored, storage::Batch& batch);
  // These two follow a commit. Should memory run out then, the server must end, since it would be
  // behind its store.
  void NoteEntry(uint64_t version, const Changes& changes, size_t bytes) noexcept;
  // Makes `parts` the checkpoint, and deletes the journal and all other segments.
  void Replace(StoredParts parts, uint64_t version) noexcept;
  absl::Status VerifySegment(const storage::SegmentRecord& segment) const;

  storage::Store& store_;
  const std::string name_;
  const TreeConfig& config_;
  const Metric metric_;
  const uint64_t uid_;
  std::atomic<uint64_t> next_number_ = 0;
  Journal journal_;

  // Guards the rest against Verify(). The committing thread may read them without it.
  mutable std::mutex mutex_;
  StoredParts parts_;
  uint64_t checkpoint_version_;
  uint64_t last_version_;
};

}  // namespace farpoint
