#pragma once

#include <algorithm>
#include <cstdint>
#include <functional>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "absl/functional/function_ref.h"
#include "storage/records.pb.h"

namespace farpoint::storage {

// Passes the bytes of a column to a sink, piece by piece, and the same bytes at each call. So a
// column is stored without a whole copy of it in memory.
using ByteSink = absl::FunctionRef<void(std::string_view)>;
using ColumnEncoder = std::function<void(ByteSink)>;

// One atomic change to the store. It has two parts. *Chunks* are bulk data under new keys, which
// nothing refers to yet. *Records* are the small values, such as a tree's list of segments, that
// are written together at the end and so commit the change.
class Batch {
 public:
  using Value = std::optional<std::string>;  // Empty if the key has none.
  struct Record {
    std::string key;
    Value value;
    // What undoes it, if the writer knows. Otherwise that is read before the batch is written.
    std::optional<Value> before;
  };

  // Adds the chunks of a new segment's column, and enters its size and hash in `segment`. What
  // `encode` reads must outlive the batch.
  void AddColumn(uint64_t tree_uid, SegmentRecord& segment, uint8_t kind, ColumnEncoder encode);
  // Adds a list of deleted rows as a chunk, and updates the count and hash of such lists in
  // `segment`.
  void AddDeletions(uint64_t tree_uid, SegmentRecord& segment, std::span<const uint32_t> rows);

  void PutTree(std::string_view name, const TreeRecord& tree);
  void PutFormat(int format);
  // Notes that a server of an earlier format would misread the batch.
  void RequireFormat(int format) { required_format_ = std::max(required_format_, format); }
  void DropTree(std::string_view name);
  // Adds the entry that follows `version` to a tree's journal, and returns its size.
  size_t PutJournalEntry(uint64_t tree_uid, uint64_t version, const JournalEntry& entry);
  // `replaced` is the receipt that the store has under `key`.
  void PutReceipt(std::string key, const Receipt& receipt, const std::optional<Receipt>& replaced);
  // Stores a position in a stream under `key`. One with an empty stream id removes the key. It
  // replaces any that was put before.
  void PutPosition(std::string_view key, const Position& position);
  void RemovePosition(std::string key) { records_.push_back({std::move(key), std::nullopt}); }

  void ForEachChunk(
      absl::FunctionRef<void(const std::string& key, std::string_view bytes)> visit) const;
  uint64_t chunk_bytes() const { return chunk_bytes_; }
  std::span<const Record> records() const { return records_; }
  // The latest time of a receipt that was put, or 0 if there is none.
  int64_t unix_seconds() const { return unix_seconds_; }
  int required_format() const { return required_format_; }

 private:
  struct Column {
    std::string segment_key;
    uint8_t kind;
    ColumnEncoder encode;
  };

  std::vector<Column> columns_;
  std::vector<std::pair<std::string, std::string>> deletions_;  // With their keys.
  uint64_t chunk_bytes_ = 0;
  std::vector<Record> records_;
  int64_t unix_seconds_ = 0;
  int required_format_ = 1;
};

}  // namespace farpoint::storage
