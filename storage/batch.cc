#include "storage/batch.h"

#include <bit>
#include <utility>

#include "storage/hash.h"
#include "storage/keys.h"

namespace farpoint::storage {

static_assert(std::endian::native == std::endian::little,
              "Columns are stored as they lie in memory.");

namespace {

// It adds receipts with a hash, positions for each tree, and blank tag keys.
constexpr int kFifthFormat = 5;

void CutIntoChunks(const ColumnEncoder& encode, ByteSink take) {
  std::string chunk;
  encode([&](std::string_view piece) {
    while (chunk.size() + piece.size() >= kChunkBytes) {
      const std::string_view rest = piece.substr(0, kChunkBytes - chunk.size());
      take(chunk.empty() ? rest : chunk.append(rest));
      chunk.clear();
      piece.remove_prefix(rest.size());
    }
    chunk.append(piece);
  });
  if (!chunk.empty()) take(chunk);
}

}  // namespace

void Batch::AddColumn(uint64_t tree_uid, SegmentRecord& segment, uint8_t kind,
                      ColumnEncoder encode) {
  RunningHash hash;
  CutIntoChunks(encode, [&](std::string_view chunk) { hash.Add(chunk); });
  ColumnRecord& column = *segment.add_columns();
  column.set_kind(kind);
  column.set_size(hash.size());
  column.set_hash(hash.value());
  chunk_bytes_ += hash.size();
  columns_.push_back({SegmentKey(tree_uid, segment.number()), kind, std::move(encode)});
}

void Batch::AddDeletions(uint64_t tree_uid, SegmentRecord& segment,
                         std::span<const uint32_t> rows) {
  const auto& [key, bytes] = deletions_.emplace_back(
      ChunkKey(SegmentKey(tree_uid, segment.number()), kDeletionsColumn, segment.deletion_lists()),
      std::string(reinterpret_cast<const char*>(rows.data()), rows.size_bytes()));
  chunk_bytes_ += bytes.size();
  segment.set_deletion_lists(segment.deletion_lists() + 1);
  segment.set_deletions_hash(HashOf(bytes, segment.deletions_hash()));
}

void Batch::ForEachChunk(
    absl::FunctionRef<void(const std::string& key, std::string_view bytes)> visit) const {
  for (const Column& column : columns_) {
    uint32_t number = 0;
    CutIntoChunks(column.encode, [&](std::string_view chunk) {
      visit(ChunkKey(column.segment_key, column.kind, number++), chunk);
    });
  }
  for (const auto& [key, bytes] : deletions_) visit(key, bytes);
}

void Batch::PutTree(std::string_view name, const TreeRecord& tree) {
  records_.push_back({TreeKey(name), tree.SerializeAsString()});
  if (!tree.blank_tag_keys().empty()) RequireFormat(kFifthFormat);
}

void Batch::DropTree(std::string_view name) { records_.push_back({TreeKey(name), std::nullopt}); }

void Batch::PutFormat(int format) {
  records_.push_back({std::string(kFormatKey), std::to_string(format)});
}

size_t Batch::PutJournalEntry(uint64_t tree_uid, uint64_t version, const JournalEntry& entry) {
  std::string bytes = entry.SerializeAsString();
  bytes += BigEndian(HashOf(bytes));
  const size_t size = bytes.size();
  records_.push_back({JournalKey(tree_uid, version), std::move(bytes), Value()});
  RequireFormat(entry.blank_tag_keys().empty() ? 2 : kFifthFormat);
  return size;
}

void Batch::PutPosition(std::string_view key, const Position& position) {
  std::erase_if(records_, [&](const Record& record) { return record.key == key; });
  records_.push_back({std::string(key), position.stream_id().empty()
                                            ? std::nullopt
                                            : std::optional(position.SerializeAsString())});
  if (key.starts_with(kTreePositionPrefix)) RequireFormat(kFifthFormat);
}

void Batch::PutReceipt(std::string key, const Receipt& receipt,
                       const std::optional<Receipt>& replaced) {
  records_.push_back({std::move(key), receipt.SerializeAsString(),
                      replaced ? Value(replaced->SerializeAsString()) : Value()});
  unix_seconds_ = std::max(unix_seconds_, receipt.unix_seconds());
  RequireFormat(kFifthFormat);
}

}  // namespace farpoint::storage
