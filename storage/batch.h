#pragma once

#include <algorithm>
#include <cstdint>
#include <deque>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "storage/records.pb.h"

namespace farpoint::storage {

// One atomic change to the store. It has two parts. *Chunks* are bulk data under new keys, which
// nothing refers to yet. *Records* are the small values, such as a tree's list of segments, that
// are written together at the end and so commit the change.
class Batch {
 public:
  struct Chunk {
    std::string key;
    std::string_view bytes;
  };
  struct Record {
    std::string key;
    std::optional<std::string> value;  // Empty to remove the key.
    bool is_new =
        false;  // Whether the key had no value that counts, so that removing it undoes this.
  };

  // Adds the chunks of a new segment's column, and enters its size and hash in `segment`. `bytes`
  // must outlive the batch.
  void AddColumn(uint64_t tree_uid, SegmentRecord& segment, uint8_t kind, std::string_view bytes);
  // Like AddColumn(), but the batch takes ownership of the bytes.
  void AddOwnedColumn(uint64_t tree_uid, SegmentRecord& segment, uint8_t kind, std::string bytes);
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
  void PutReceipt(std::string key, const Receipt& receipt);
  // Stores a position in a stream under `key`. One with an empty stream id removes the key. It
  // replaces any that was put before.
  void PutPosition(std::string_view key, const Position& position);

  std::span<const Chunk> chunks() const { return chunks_; }
  std::span<const Record> records() const { return records_; }
  // The time of the last receipt that was put, or 0 if there is none.
  int64_t unix_seconds() const { return unix_seconds_; }
  int required_format() const { return required_format_; }

 private:
  std::vector<Chunk> chunks_;
  std::vector<Record> records_;
  std::deque<std::string> owned_;  // A deque, because chunks point into it.
  int64_t unix_seconds_ = 0;
  int required_format_ = 1;
};

uint64_t HashOf(std::string_view bytes, uint64_t seed = 0);

}  // namespace farpoint::storage
