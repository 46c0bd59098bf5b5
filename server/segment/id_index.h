#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "server/column/id.h"

namespace farpoint {

// A hash table from the ids of a column to their rows. Every segment builds one, so it is made for
// that alone: it is filled at once, with its cache misses overlapped, and never changes.
class IdIndex {
 public:
  static constexpr size_t kBytesPerRow = 2 * sizeof(uint32_t);

  explicit IdIndex(const Column& ids);

  // An id with its hash, which is the same for every index.
  struct Key {
    explicit Key(Id id);

    Id id;
    uint64_t hash;
  };

  // `ids` is the column that it was made of.
  std::optional<Row> Find(const Column& ids, const Key& key) const;
  void Prefetch(const Key& key) const;
  // Appends the rows of those keys that it has. For many keys, it is several times faster.
  void FindAll(const Column& ids, std::span<const Key> keys, std::vector<Row>& rows) const;

 private:
  static constexpr uint32_t kEmpty = ~uint32_t{0};

  size_t HomeOf(uint64_t hash) const;
  size_t After(size_t slot) const { return slot + 1 == slots_.size() ? 0 : slot + 1; }
  std::optional<Row> FirstAlike(uint64_t hash, auto test) const;
  bool MayHave(uint64_t hash) const;

  // A slot has a row in these bits, and bits of its id's hash in the rest. They spare most
  // comparisons of ids.
  uint32_t row_mask_;
  std::vector<uint32_t> slots_;  // Half full, with linear probing.
};

}  // namespace farpoint
