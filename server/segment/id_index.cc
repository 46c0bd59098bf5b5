#include "server/segment/id_index.h"

#include <array>
#include <bit>

#include "absl/hash/hash.h"
#include "absl/numeric/int128.h"

namespace farpoint {

namespace {

uint64_t HashOfId(Id id) {
  // Abseil's hash of a number is a single multiplication, which spreads consecutive ids poorly.
  constexpr uint64_t kMixer = 0x9E3779B97F4A7C15;
  return kMixer * (id.size() == sizeof(uint64_t) ? absl::Hash<uint64_t>()(UintOf(id))
                                                 : absl::Hash<Id>()(id));
}

}  // namespace

IdIndex::IdIndex(const Column& ids)
    : row_mask_((uint64_t{1} << std::bit_width(ids.size())) - 1),
      slots_(LargeArray<uint32_t>(2 * size_t{ids.size()} + 1, kEmpty)) {
  std::array<uint64_t, 32> hashes{};
  for (size_t first = 0; first < ids.size(); first += hashes.size()) {
    const size_t count = std::min(hashes.size(), ids.size() - first);
    for (size_t i = 0; i < count; ++i) {
      hashes[i] = HashOfId(ids[first + i]);
      __builtin_prefetch(&slots_[HomeOf(hashes[i])]);
    }
    for (size_t i = 0; i < count; ++i) {
      size_t slot = HomeOf(hashes[i]);
      while (slots_[slot] != kEmpty) slot = After(slot);
      slots_[slot] = (hashes[i] & ~row_mask_) | (first + i);
    }
  }
}

size_t IdIndex::HomeOf(uint64_t hash) const {
  return absl::Uint128High64(absl::uint128(hash) * slots_.size());
}

std::optional<Row> IdIndex::Find(const Column& ids, Id id) const {
  const uint64_t hash = HashOfId(id);
  for (size_t slot = HomeOf(hash); slots_[slot] != kEmpty; slot = After(slot)) {
    const Row row = slots_[slot] & row_mask_;
    if (((slots_[slot] ^ hash) & ~row_mask_) == 0 && ids[row] == id) return row;
  }
  return std::nullopt;
}

}  // namespace farpoint
