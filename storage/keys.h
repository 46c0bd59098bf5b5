// The layout of the RocksDB keys. Numbers are big-endian, so that they sort in order. A name either
// ends its key or follows its length, so that the keys of two names never collide.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>

namespace farpoint::storage {

inline constexpr std::string_view kFormatKey = "F";
// The positions in the replicas' log and in the stream of points.
inline constexpr std::string_view kLogPositionKey = "Plog";
inline constexpr std::string_view kIngestPositionKey = "Pingest";
inline constexpr std::string_view kTreePositionPrefix = "Plog/";
inline constexpr std::string_view kReceiptPrefix = "R";
inline constexpr std::string_view kTreeReceiptPrefix = "Rt";
inline constexpr std::string_view kSegmentPrefix = "S";
inline constexpr std::string_view kTreePrefix = "T";
inline constexpr std::string_view kJournalPrefix = "W";

inline constexpr size_t kChunkBytes = 1 << 20;
// The column whose chunks are the segment's lists of deleted rows.
inline constexpr uint8_t kDeletionsColumn = 0;

template <typename Number>
std::string BigEndian(Number number) {
  std::string bytes(sizeof number, 0);
  for (size_t i = bytes.size(); i-- > 0; number >>= 8) bytes[i] = static_cast<char>(number);
  return bytes;
}

inline std::string TreeKey(std::string_view name) { return std::string(kTreePrefix).append(name); }

// Returns the prefix of all the keys of one segment.
inline std::string SegmentKey(uint64_t tree_uid, uint64_t segment) {
  return std::string(kSegmentPrefix) + BigEndian(tree_uid) + BigEndian(segment);
}

inline std::string ChunkKey(std::string_view segment_key, uint8_t column, uint32_t chunk) {
  return std::string(segment_key) + static_cast<char>(column) + BigEndian(chunk);
}

// Returns the key of the journal entry that follows a tree's version.
inline std::string JournalKey(uint64_t tree_uid, uint64_t version) {
  return std::string(kJournalPrefix) + BigEndian(tree_uid) + BigEndian(version);
}

// Returns the key of how far the replicas' log is applied to the trees of one name.
inline std::string TreePositionKey(std::string_view name) {
  return std::string(kTreePositionPrefix).append(name);
}

// Returns the prefix of the receipts of requests that create or drop a tree. It is scoped to the
// tree's name, which outlasts any one tree.
inline std::string NameReceiptPrefix(std::string_view name) {
  return (std::string(kReceiptPrefix) + 'n' + BigEndian(static_cast<uint16_t>(name.size())))
      .append(name);
}

// Returns the prefix of the receipts of requests that write points. It is scoped to the tree's uid,
// so that a new tree of the same name inherits no receipts.
inline std::string TreeReceiptPrefix(uint64_t tree_uid) {
  return std::string(kTreeReceiptPrefix) + BigEndian(tree_uid);
}

// Returns the first key after all that begin with `prefix`, which must have a byte below 255.
inline std::string KeyAfter(std::string prefix) {
  while (prefix.back() == '\xff') prefix.pop_back();
  ++prefix.back();
  return prefix;
}

}  // namespace farpoint::storage
