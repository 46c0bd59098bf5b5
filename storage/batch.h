#pragma once

#include <cstdint>
#include <deque>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "storage/records.pb.h"

namespace farpoint::storage {

// One change to the store. It has two halves: *chunks* under new keys, which mean nothing by
// themselves, and the small *records* that bring them into use, all at once.
class Batch {
 public:
  struct Chunk {
    std::string key;
    std::string_view bytes;
  };
  struct Record {
    std::string key;
    std::optional<std::string> value;  // Empty to remove the key.
  };

  // Adds a column to a new segment, and notes it there. `bytes` must outlive the batch.
  void AddColumn(uint64_t tree_uid, SegmentRecord& segment, uint8_t kind, std::string_view bytes);
  // The same for bytes that the batch is to own.
  void AdoptColumn(uint64_t tree_uid, SegmentRecord& segment, uint8_t kind, std::string bytes);
  // Adds a list of deleted rows to a segment, and notes it there.
  void AddDeletions(uint64_t tree_uid, SegmentRecord& segment, std::span<const uint32_t> rows);

  void PutTree(std::string_view name, const TreeRecord& tree);
  void DropTree(std::string_view name);
  void PutReceipt(std::string key, const Receipt& receipt);
  // A position without a stream removes the key.
  void PutPosition(std::string_view key, const Position& position);

  std::span<const Chunk> chunks() const { return chunks_; }
  std::span<const Record> records() const { return records_; }
  // The time on the receipt, or 0.
  int64_t unix_seconds() const { return unix_seconds_; }

 private:
  std::vector<Chunk> chunks_;
  std::vector<Record> records_;
  std::deque<std::string> owned_;  // A deque, because chunks point into it.
  int64_t unix_seconds_ = 0;
};

uint64_t HashOf(std::string_view bytes, uint64_t seed = 0);

}  // namespace farpoint::storage
