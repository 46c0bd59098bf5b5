#include "storage/batch.h"

#include <xxhash.h>

#include <bit>
#include <utility>

#include "storage/keys.h"

namespace farpoint::storage {

static_assert(std::endian::native == std::endian::little,
              "Columns are stored as they lie in memory.");

uint64_t HashOf(std::string_view bytes, uint64_t seed) {
  return XXH3_64bits_withSeed(bytes.data(), bytes.size(), seed);
}

void Batch::AddColumn(uint64_t tree_uid, SegmentRecord& segment, uint8_t kind,
                      std::string_view bytes) {
  ColumnRecord& column = *segment.add_columns();
  column.set_kind(kind);
  column.set_size(bytes.size());
  column.set_hash(HashOf(bytes));
  const std::string segment_key = SegmentKey(tree_uid, segment.number());
  for (uint32_t chunk = 0; chunk * kChunkBytes < bytes.size(); ++chunk) {
    chunks_.push_back(
        {ChunkKey(segment_key, kind, chunk), bytes.substr(chunk * kChunkBytes, kChunkBytes)});
  }
}

void Batch::AddOwnedColumn(uint64_t tree_uid, SegmentRecord& segment, uint8_t kind,
                           std::string bytes) {
  AddColumn(tree_uid, segment, kind, owned_.emplace_back(std::move(bytes)));
}

void Batch::AddDeletions(uint64_t tree_uid, SegmentRecord& segment,
                         std::span<const uint32_t> rows) {
  const std::string& bytes =
      owned_.emplace_back(reinterpret_cast<const char*>(rows.data()), rows.size_bytes());
  chunks_.push_back(
      {ChunkKey(SegmentKey(tree_uid, segment.number()), kDeletionsColumn, segment.deletion_lists()),
       bytes});
  segment.set_deletion_lists(segment.deletion_lists() + 1);
  segment.set_deletions_hash(HashOf(bytes, segment.deletions_hash()));
}

void Batch::PutTree(std::string_view name, const TreeRecord& tree) {
  records_.push_back({TreeKey(name), tree.SerializeAsString()});
}

void Batch::DropTree(std::string_view name) { records_.push_back({TreeKey(name), std::nullopt}); }

void Batch::PutFormat(int format) {
  records_.push_back({std::string(kFormatKey), std::to_string(format)});
}

size_t Batch::PutJournalEntry(uint64_t tree_uid, uint64_t version, const JournalEntry& entry) {
  std::string bytes = entry.SerializeAsString();
  bytes += BigEndian(HashOf(bytes));
  const size_t size = bytes.size();
  records_.push_back({JournalKey(tree_uid, version), std::move(bytes), /*is_new=*/true});
  RequireFormat(2);
  return size;
}

void Batch::PutPosition(std::string_view key, const Position& position) {
  std::erase_if(records_, [&](const Record& record) { return record.key == key; });
  records_.push_back({std::string(key), position.stream_id().empty()
                                            ? std::nullopt
                                            : std::optional(position.SerializeAsString())});
}

void Batch::PutReceipt(std::string key, const Receipt& receipt) {
  records_.push_back({std::move(key), receipt.SerializeAsString(), /*is_new=*/true});
  unix_seconds_ = receipt.unix_seconds();
}

}  // namespace farpoint::storage
