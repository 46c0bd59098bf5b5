#include "server/index/tree_store.h"

#include <utility>

#include "base/errors.h"
#include "server/segment/table_builder.h"
#include "storage/keys.h"

namespace farpoint {

TreeStore::TreeStore(storage::Store& store, std::string name, const TreeConfig& config,
                     const storage::TreeRecord& record)
    : store_(store),
      name_(std::move(name)),
      config_(config),
      metric_(config.space),
      uid_(record.uid()),
      checkpoint_version_(record.version()),
      last_version_(record.version()) {
  for (const storage::SegmentRecord& segment : record.segments()) {
    next_number_ = std::max<uint64_t>(next_number_, segment.number() + 1);
    if (segment.has_amended_segment()) {
      parts_[segment.amended_segment()].labels.push_back({segment});
    } else {
      parts_[segment.number()].record = segment;
    }
  }
}

std::map<uint64_t, const storage::SegmentRecord*> TreeStore::RecordsOf(const StoredParts& parts) {
  std::map<uint64_t, const storage::SegmentRecord*> records;
  for (const auto& [number, part] : parts) {
    records[number] = &part.record;
    for (const LabelList& list : part.labels) records[list.record.number()] = &list.record;
  }
  return records;
}

absl::Status TreeStore::LoadCheckpoint(VersionEdit& edit, MemoryBudget& memory,
                                       const StopCheck& stop) {
  for (auto& [number, stored] : parts_) {
    ASSIGN_OR_RETURN(Part part, LoadPart(stored, memory, stop));
    edit.Add(std::move(part), number);
  }
  return absl::OkStatus();
}

absl::StatusOr<Part> TreeStore::LoadPart(StoredPart& stored, MemoryBudget& memory,
                                         const StopCheck& stop) {
  const auto reader_of = [&](const storage::SegmentRecord& record) {
    return [&](const storage::ColumnRecord& column) -> absl::StatusOr<std::string> {
      if (stop) RETURN_IF_ERROR(stop());
      return store_.ReadColumn(uid_, record, column);
    };
  };
  ASSIGN_OR_RETURN(const std::vector<Row> deleted, store_.ReadDeletions(uid_, stored.record));
  ASSIGN_OR_RETURN(Part part,
                   DecodeSegment(config_, stored.record, reader_of(stored.record), deleted));
  part.segment = memory.Charge(std::move(part.segment));
  stored.deleted = part.excluded;
  for (LabelList& list : stored.labels) {
    ASSIGN_OR_RETURN(PointTable table, DecodeLabels(config_, list.record, reader_of(list.record)));
    const std::shared_ptr<const PointTable> labels = memory.Charge(std::move(table));
    std::vector<Amendments::Amendment> amendments;
    for (Row row = 0; row < labels->ids.size(); ++row) {
      if (const std::optional<Row> amended = part.segment->Find(labels->ids[row]))
        amendments.push_back({*amended, row, labels});
    }
    if (amendments.empty() || amendments.size() < labels->ids.size())
      return Error(kDataDamaged, "a list of labels names points that its segment lacks");
    part.Amend(amendments);
    list.amended = part.amended;
  }
  return part;
}

absl::StatusOr<std::vector<Changes>> TreeStore::LoadJournal(VersionEdit& edit) {
  ASSIGN_OR_RETURN(const std::vector<storage::JournalEntry> entries,
                   store_.ReadJournal(uid_, checkpoint_version_));
  std::vector<Changes> all;
  all.reserve(entries.size());  // The edit points into them.
  storage::TreeRecord& record = edit.record();
  for (const storage::JournalEntry& entry : entries) {
    ASSIGN_OR_RETURN(all.emplace_back(), DecodeChanges(config_, entry));
    edit.Delete(all.back().deleted_ids);
    edit.Delete(all.back().points.ids);
    edit.AddLoose(all.back().points);
    edit.AddLabels(all.back().labels);
    NoteEntry(entry.version(), all.back(), entry.ByteSizeLong());
    record.set_version(entry.version());
    if (entry.has_largest_id()) record.set_largest_id(entry.largest_id());
    if (!entry.tag_keys().empty()) *record.mutable_tag_keys() = entry.tag_keys();
    *record.mutable_blank_tag_keys() = entry.blank_tag_keys();
  }
  return all;
}

bool TreeStore::IsJournalFull() const {
  constexpr size_t kMaxEntries = 8192;
  constexpr size_t kMaxRows = 1 << 16;
  constexpr size_t kMaxBytes = 8 << 20;
  return journal_.versions.size() >= kMaxEntries || journal_.rows >= kMaxRows ||
         journal_.bytes >= kMaxBytes;
}

absl::Status TreeStore::CommitChanges(const Version& base, const Version& next,
                                      const Changes& changes, storage::Batch& batch) {
  storage::JournalEntry entry = EncodeChanges(metric_, changes);
  entry.set_version(next.number());
  if (next.record.has_largest_id()) entry.set_largest_id(next.record.largest_id());
  if (next.record.tag_keys_size() > base.record.tag_keys_size())
    *entry.mutable_tag_keys() = next.record.tag_keys();
  *entry.mutable_blank_tag_keys() = next.record.blank_tag_keys();
  batch.RequireFormat(FirstFormatWith(changes));
  const size_t bytes = batch.PutJournalEntry(uid_, base.number(), entry);
  RETURN_IF_ERROR(store_.Commit(batch));
  NoteEntry(next.number(), changes, bytes);
  return absl::OkStatus();
}

void TreeStore::NoteEntry(uint64_t version, const Changes& changes, size_t bytes) noexcept {
  journal_.versions.push_back(last_version_);
  journal_.rows += changes.deleted_ids.size() + changes.points.size() + changes.labels.ids.size();
  journal_.bytes += bytes;
  const std::lock_guard lock(mutex_);
  last_version_ = version;
}

absl::Status TreeStore::CommitCheckpoint(const Version& next, storage::Batch& batch,
                                         const storage::SegmentRecord* ready) {
  storage::TreeRecord record = next.record;
  StoredParts parts;
  for (size_t index = 0; index < next.snapshot.parts.size(); ++index) {
    const Part& part = next.snapshot.parts[index];
    const uint64_t number = next.segment_numbers[index];
    StoredPart& stored = parts[number];
    if (const auto before = parts_.find(number); before != parts_.end()) {
      stored = before->second;
    } else if (ready != nullptr && ready->number() == number) {
      stored.record = *ready;
    } else {
      stored.record = EncodeSegment(metric_, *part.segment, uid_, number, batch);
    }
    if (part.excluded != stored.deleted) {
      batch.AddDeletions(uid_, stored.record, part.excluded->RowsSince(stored.deleted.get()));
      stored.deleted = part.excluded;
    }
    if (part.amended) AddLabelList(part, stored, batch);
    *record.add_segments() = stored.record;
    for (const LabelList& list : stored.labels) *record.add_segments() = list.record;
  }
  batch.PutTree(name_, record);
  RETURN_IF_ERROR(store_.Commit(batch));
  if (ready != nullptr && !parts.contains(ready->number())) Abandon(*ready);
  Replace(std::move(parts), next.number());
  return absl::OkStatus();
}

// The new list takes in those before it that are not much longer, so a segment has few.
void TreeStore::AddLabelList(const Part& part, StoredPart& stored, storage::Batch& batch) {
  const Amendments& now = *part.amended;
  std::vector<LabelList>& lists = stored.labels;
  while (!lists.empty() &&
         (!now.Extends(*lists.back().amended) ||
          lists.back().record.row_count() <= 2 * (now.length() - lists.back().amended->length())))
    lists.pop_back();
  std::vector<LabeledPoint> points;
  for (const Row row : part.AmendedSince(lists.empty() ? nullptr : lists.back().amended.get()))
    points.push_back(part.At(row));
  if (points.empty()) return;
  PointTable labels = LabelsOf(points, part.segment->ids().width());
  lists.push_back(
      {EncodeLabels(metric_, std::move(labels), uid_, NewNumber(), batch), part.amended});
  lists.back().record.set_amended_segment(stored.record.number());
}

void TreeStore::DeleteAll() {
  Replace({}, UINT64_MAX);
  store_.DeleteReceipts(storage::TreeReceiptPrefix(uid_));
}

void TreeStore::Replace(StoredParts parts, uint64_t version) noexcept {
  {
    const std::lock_guard lock(mutex_);
    parts_.swap(parts);
    checkpoint_version_ = last_version_ = version;
  }
  const auto kept = RecordsOf(parts_);
  for (const auto& [number, old] : RecordsOf(parts)) {
    if (!kept.contains(number)) Abandon(*old);
  }
  store_.DeleteJournal(uid_, journal_.versions, journal_.bytes);
  journal_ = {};
}

absl::StatusOr<storage::SegmentRecord> TreeStore::StoreColumns(const Segment& segment,
                                                               uint64_t number) {
  storage::Batch columns;
  storage::SegmentRecord record = EncodeSegment(metric_, segment, uid_, number, columns);
  RETURN_IF_ERROR(store_.Commit(columns));
  return record;
}

void TreeStore::Abandon(const storage::SegmentRecord& segment) noexcept {
  store_.DeleteSegment(uid_, segment);
}

absl::Status TreeStore::VerifySegment(const storage::SegmentRecord& segment) const {
  RETURN_IF_ERROR(store_.ReadDeletions(uid_, segment).status());
  for (const storage::ColumnRecord& column : segment.columns())
    RETURN_IF_ERROR(store_.ReadColumn(uid_, segment, column).status());
  return absl::OkStatus();
}

// A checkpoint or a drop may delete what is being read, so a failure counts only if that is still
// in use.
absl::Status TreeStore::Verify() const {
  std::unique_lock lock(mutex_);
  const StoredParts parts = parts_;
  const uint64_t first = checkpoint_version_;
  const uint64_t last = last_version_;
  lock.unlock();
  for (const auto& [number, record] : RecordsOf(parts)) {
    absl::Status status = VerifySegment(*record);
    const std::lock_guard relock(mutex_);
    if (!status.ok() && RecordsOf(parts_).contains(number)) return status;
  }
  const absl::Status journal = store_.VerifyJournal(uid_, first, last);
  lock.lock();
  return checkpoint_version_ == first ? journal : absl::OkStatus();
}

}  // namespace farpoint
