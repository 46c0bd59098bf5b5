#include "server/segment/id_index.h"

#include <array>
#include <bit>

#include "absl/hash/hash.h"
#include "absl/numeric/int128.h"

namespace farpoint {

namespace {

// So many slots are compared at once. The table has as many after the last home.
constexpr size_t kWindow = 8;

uint64_t HashOfId(Id id) {
  // Abseil's hash of a number is a single multiplication, which spreads consecutive ids poorly.
  constexpr uint64_t kMixer = 0x9E3779B97F4A7C15;
  return kMixer * (id.size() == sizeof(uint64_t) ? absl::Hash<uint64_t>()(UintOf(id))
                                                 : absl::Hash<Id>()(id));
}

}  // namespace

IdIndex::Key::Key(Id id) : id(id), hash(HashOfId(id)) {}

IdIndex::IdIndex(const Column& ids)
    : row_mask_((uint64_t{1} << std::bit_width(ids.size())) - 1),
      slots_(LargeArray<uint32_t>(2 * size_t{ids.size()} + kWindow, kEmpty)) {
  constexpr size_t kGroup = 32;
  std::array<uint64_t, kGroup> hashes{};
  ForEachBelow<kGroup>(CeilDiv(ids.size(), kGroup), [&](size_t group) {
    const size_t first = group * kGroup;
    const size_t count = std::min(kGroup, ids.size() - first);
    for (size_t i = 0; i < count; ++i) {
      hashes[i] = HashOfId(ids[first + i]);
      __builtin_prefetch(&slots_[HomeOf(hashes[i])]);
    }
    for (size_t i = 0; i < count; ++i) {
      size_t slot = HomeOf(hashes[i]);
      while (slots_[slot] != kEmpty) slot = After(slot);
      slots_[slot] = (hashes[i] & ~row_mask_) | (first + i);
    }
  });
}

size_t IdIndex::HomeOf(uint64_t hash) const {
  return absl::Uint128High64(absl::uint128(hash) * (slots_.size() - kWindow));
}

// The first row whose slot has the bits of this hash, and that passes a test.
std::optional<Row> IdIndex::FirstAlike(uint64_t hash, auto test) const {
  for (size_t slot = HomeOf(hash); slots_[slot] != kEmpty; slot = After(slot)) {
    const Row row = slots_[slot] & row_mask_;
    if (((slots_[slot] ^ hash) & ~row_mask_) == 0 && test(row)) return row;
  }
  return std::nullopt;
}

std::optional<Row> IdIndex::Find(const Column& ids, const Key& key) const {
  return FirstAlike(key.hash, [&](Row row) { return IsSame(ids[row], key.id); });
}

// Rules out most ids that are absent, without a branch that the processor could not predict.
bool IdIndex::MayHave(uint64_t hash) const {
  const uint32_t* window = &slots_[HomeOf(hash)];
  uint32_t empty = 0;
  uint32_t alike = 0;
#pragma GCC unroll 1  // It is vectorized only while it is a loop.
  for (size_t i = 0; i < kWindow; ++i) {
    empty += window[i] == kEmpty ? 1 : 0;
    alike += ((window[i] ^ static_cast<uint32_t>(hash)) & ~row_mask_) == 0 ? 1 : 0;
  }
  return alike > 0 || empty == 0;
}

void IdIndex::Prefetch(const Key& key) const {
  const uint32_t* window = &slots_[HomeOf(key.hash)];
  __builtin_prefetch(window);
  __builtin_prefetch(window + kWindow - 1);
}

void IdIndex::FindAll(const Column& ids, std::span<const Key> keys, std::vector<Row>& rows) const {
  constexpr size_t kAhead = 24;
  std::array<const Key*, 32> likely{};  // Their ids are on the way from memory.
  for (size_t next = 0; next < keys.size();) {
    size_t count = 0;
    for (; next < keys.size() && count < likely.size(); ++next) {
      if (next + kAhead < keys.size()) Prefetch(keys[next + kAhead]);
      if (!MayHave(keys[next].hash)) continue;
      likely[count++] = &keys[next];
      if (const auto row = FirstAlike(keys[next].hash, [](Row) { return true; }))
        __builtin_prefetch(ids[*row].data());
    }
    for (const Key* key : std::span(likely).first(count)) {
      if (const std::optional<Row> row = Find(ids, *key)) rows.push_back(*row);
    }
  }
}

}  // namespace farpoint
