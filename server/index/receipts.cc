#include "server/index/receipts.h"

#include <array>
#include <charconv>
#include <climits>
#include <utility>

#include "base/errors.h"
#include "base/request_slots.h"

namespace farpoint {
namespace {

// What a request id says.
struct RequestName {
  std::string_view name;  // Of its receipt: the whole id, or its slot.
  uint64_t sequence = 0;  // In that slot.
};

RequestName NameOf(const WriteContext& write) {
  const std::string_view id = write.request_id;
  if (write.has_early_rules || !id.starts_with(kRequestSlotPrefix)) return {id};
  const std::string_view slot = id.substr(0, id.rfind('/') + 1);
  uint64_t sequence = 0;
  const auto [end, error] = std::from_chars(slot.end(), id.end(), sequence);
  return error == std::errc() && end == id.end() ? RequestName{slot, sequence} : RequestName{id};
}

absl::StatusOr<bool> IsRepeat(const WriteContext& write, Receipt::Kind kind,
                              const Receipt& earlier) {
  const uint64_t sequence = NameOf(write).sequence;
  // By the write's own clock, so that the answer never depends on when RocksDB removes a receipt.
  if (storage::HasExpired(earlier, write.unix_seconds()) || earlier.sequence() < sequence)
    return false;
  const auto refuse = [&](std::string_view why) {
    return InvalidField("request_id", Quote(write.request_id), why);
  };
  if (earlier.sequence() > sequence) return refuse("a later request has used its slot");
  if (earlier.kind() != kind) return refuse("another kind of write to this tree has used it");
  if (write.request_hash && earlier.has_request_hash() &&
      write.request_hash != earlier.request_hash())
    return refuse("a different request to this tree has used it, so give this one a new id");
  return true;
}

std::string PackedRows(const google::protobuf::RepeatedField<uint32_t>& rows) {
  std::string bits(*rows.rbegin() / CHAR_BIT + 1, 0);
  for (const uint32_t row : rows)
    bits[row / CHAR_BIT] = static_cast<char>(bits[row / CHAR_BIT] | 1 << row % CHAR_BIT);
  return bits;
}

// The form of a reply that is stored. Whatever its ids, it takes at most a bit for each row.
Receipt Packed(const Receipt& reply) {
  const auto& rows = reply.kept_rows();
  Receipt receipt = reply;
  if (rows.empty()) return receipt;
  const uint32_t end = *rows.rbegin() + 1;
  end == static_cast<uint32_t>(rows.size()) ? receipt.set_row_count(end)
                                            : receipt.set_row_bits(PackedRows(rows));
  receipt.clear_kept_rows();
  receipt.clear_uint_ids();
  receipt.clear_string_ids();
  return receipt;
}

Receipt Unpacked(Receipt receipt) {
  for (uint32_t row = 0; row < receipt.row_count(); ++row) receipt.add_kept_rows(row);
  const std::string& bits = receipt.row_bits();
  for (uint32_t row = 0; row < bits.size() * CHAR_BIT; ++row) {
    if ((bits[row / CHAR_BIT] >> row % CHAR_BIT & 1) != 0) receipt.add_kept_rows(row);
  }
  return receipt;
}

}  // namespace

std::string Receipts::KeyOf(const WriteContext& write) const {
  return std::string(key_prefix_).append(NameOf(write).name);
}

void Receipts::LookAhead(std::span<const WriteContext* const> writes) {
  std::vector<std::string> keys;
  for (const WriteContext* write : writes) {
    if (!write->request_id.empty()) keys.push_back(KeyOf(*write));
  }
  if (keys.empty()) return;
  std::vector<absl::StatusOr<std::optional<Receipt>>> stored = store_.ReadReceipts(keys);
  entries_.reserve(keys.size());
  for (size_t index = 0; index < keys.size(); ++index)
    entries_.try_emplace(std::move(keys[index]), Entry{std::move(stored[index])});
}

absl::StatusOr<std::optional<Receipts::Earlier>> Receipts::Find(const WriteContext& write,
                                                                Receipt::Kind kind) {
  if (write.request_id.empty()) return std::nullopt;
  const std::string key = KeyOf(write);
  if (!entries_.contains(key)) LookAhead(std::array{&write});
  const auto& [stored, pending] = entries_.at(key);
  RETURN_IF_ERROR(stored.status());
  const std::optional<Receipt>& receipt = *stored;
  const Receipt* earlier = pending != nullptr ? pending : receipt ? &*receipt : nullptr;
  if (earlier == nullptr) return std::nullopt;
  ASSIGN_OR_RETURN(const bool is_repeat, IsRepeat(write, kind, *earlier));
  if (!is_repeat) return std::nullopt;
  return Earlier{Unpacked(*earlier), pending};
}

void Receipts::Add(const WriteContext& write, Receipt& reply) {
  added_.push_back(&write);
  reply.set_unix_seconds(write.unix_seconds());
  if (write.request_id.empty()) return;
  if (write.request_hash) reply.set_request_hash(*write.request_hash);
  reply.set_sequence(NameOf(write).sequence);
  entries_.at(KeyOf(write)).pending = &reply;
}

void Receipts::Finish(storage::Batch& batch) const {
  for (const WriteContext* write : added_) {
    for (const auto& [key, position] : write->positions) batch.PutPosition(key, position);
  }
  for (const auto& [key, entry] : entries_) {
    if (entry.pending != nullptr) batch.PutReceipt(key, Packed(*entry.pending), *entry.stored);
  }
}

void NameUpdatedIds(const Column& ids, IdType type, Receipt& reply) {
  for (const Row row : reply.kept_rows()) {
    if (row >= ids.size()) break;  // Without a hash, the receipt may be another request's.
    type == IdType::kUint ? reply.add_uint_ids(UintOf(ids[row]))
                          : reply.add_string_ids(std::string(ids[row]));
  }
}

}  // namespace farpoint
