#include "server/index/write_group.h"

#include <fmt/core.h>

#include <algorithm>
#include <limits>

#include "absl/container/inlined_vector.h"
#include "base/errors.h"
#include "server/index/conditional_write.h"
#include "server/index/merge_policy.h"
#include "storage/keys.h"

namespace farpoint {

namespace {

// Rows are 32 bits wide, and a merge also counts the deleted ones.
constexpr size_t kMaxPoints = size_t{1} << 31;

absl::Status TooManyPoints() {
  return Error(kAtCapacity, fmt::format("a tree holds at most {} points", kMaxPoints),
               {{"limit", "points"}});
}

// How many loose points a write brought.
size_t LooseCount(const PointWrite& write) { return write.segment ? 0 : write.table.size(); }

}  // namespace

WriteGroup::WriteGroup(storage::Store& store, MemoryBudget& memory, const TreeConfig& config,
                       const Version& base, VersionEdit& edit, AddPart add_part)
    : memory_(memory),
      config_(config),
      admission_(store, memory, config, base),
      edit_(edit),
      add_part_(add_part),
      receipts_(store, storage::TreeReceiptPrefix(base.record.uid())) {}

void WriteGroup::LookAhead(std::span<std::span<PointWrite>* const> chains) {
  constexpr size_t kFewIds = 8;  // The lookups of more overlap one another anyway.
  std::vector<const WriteContext*> contexts;
  for (const std::span<PointWrite>* chain : chains) {
    for (const PointWrite& write : *chain) {
      if (write.table.ids.size() <= kFewIds) edit_.PrefetchIds(write.table.ids);
      contexts.push_back(&write.context);
    }
  }
  receipts_.LookAhead(contexts);
}

void WriteGroup::Apply(PointWrite& write) {
  if (!write.outcome.ok() || write.is_repeat) return;
  const absl::StatusOr<bool> repeated = AnswerIfRepeated(write);
  if (repeated.value_or(false)) return;
  if (absl::Status status = repeated.ok() ? Run(write, *write.outcome) : repeated.status();
      !status.ok()) {
    write.outcome = std::move(status);
    write.room = {};
  }
}

absl::StatusOr<bool> WriteGroup::AnswerIfRepeated(PointWrite& write) {
  ASSIGN_OR_RETURN(std::optional<Receipts::Earlier> earlier,
                   receipts_.Find(write.context, write.kind));
  if (!earlier) return false;
  write.is_repeat = earlier->pending == nullptr;
  if (!write.is_repeat) repeats_.emplace_back(&write, earlier->pending);
  if (write.is_repeat && write.kind == Receipt::KIND_UPDATE)
    NameUpdatedIds(write.table.ids, config_.id_type, earlier->reply);
  write.outcome = std::move(earlier->reply);
  return true;
}

absl::Status WriteGroup::Run(PointWrite& write, Receipt& receipt) {
  receipt.set_kind(write.kind);
  if (write.IsConditional()) RETURN_IF_ERROR(Resolve(write, receipt));
  // Each replica asks for the same points to expire, and only the first finds any.
  if (write.kind == Receipt::KIND_EXPIRE && write.table.ids.empty()) return absl::OkStatus();
  if (write.IsDelete()) {
    receipt.set_removed_count(edit_.Delete(write.table.ids));
  } else {
    RETURN_IF_ERROR(write.amends ? Amend(write, receipt) : Upsert(write, receipt));
  }
  CountWrite(receipt);
  applied_.push_back(&write);
  receipts_.Add(write.context, receipt);
  return absl::OkStatus();
}

// An update is admitted only here, where it is known which points it takes.
absl::Status WriteGroup::Resolve(PointWrite& write, Receipt& receipt) {
  Meter meter(Metric(config_.space), write.context.stop);
  if (const std::optional<Survey> survey = std::exchange(write.survey, std::nullopt)) {
    RETURN_IF_ERROR(ResolveThinning(meter, config_, edit_, *survey, write, receipt));
  } else {
    ASSIGN_OR_RETURN(const Targets targets, FindTargets(meter.metric(), edit_, write, memory_));
    if (!write.context.replayed && write.kind != Receipt::KIND_EXPIRE) {
      ASSIGN_OR_RETURN(write.room, admission_.OfChange(write, targets));
    }
    ResolveChange(config_, targets, write, receipt);
  }
  if (!write.IsDelete() && !write.amends && !write.IsSmall() && write.table.size() > 0) {
    if (write.needs_ids) write.table.ids = FreshIds(0, write.table.size());
    ASSIGN_OR_RETURN(write.segment, BuildSegment(meter, write.table, config_.build_options()));
  }
  receipt.set_distance_evaluations(receipt.distance_evaluations() + meter.evaluations());
  return absl::OkStatus();
}

absl::Status WriteGroup::Upsert(PointWrite& write, Receipt& receipt) {
  PointTable& table = write.table;
  ASSIGN_OR_RETURN(const uint64_t first_id, write.needs_ids ? FirstFreshId(table.size()) : 0);
  RETURN_IF_ERROR(CheckRoom(table.ids, write.needs_ids));
  RETURN_IF_ERROR(AddTagKeys(table));

  // Nothing fails from here on.
  receipt.set_upserted_count(table.size());
  edit_.set_loading(table.size() >= kMinBulkRows);
  if (write.needs_ids) {
    receipt.set_first_assigned_id(first_id);
    table.ids = FreshIds(first_id, table.size());
    if (write.segment) write.segment->OffsetIds(first_id);
  } else {
    receipt.set_removed_count(edit_.Delete(table.ids));
  }
  if (config_.id_type == IdType::kUint && table.size() > 0) {
    uint64_t largest = 0;
    for (Row row = 0; row < table.size(); ++row)
      largest = std::max(largest, UintOf(table.ids[row]));
    NoteLargestId(largest);
  }
  write.segment ? add_part_({write.segment}) : edit_.AddLoose(table);
  return absl::OkStatus();
}

absl::Status WriteGroup::Amend(const PointWrite& write, Receipt& receipt) {
  RETURN_IF_ERROR(AddTagKeys(write.table));
  receipt.set_upserted_count(write.table.ids.size());
  edit_.AddLabels(write.table);
  return absl::OkStatus();
}

absl::StatusOr<Receipt> WriteGroup::Merge(const Version& source, const StopCheck& stop) {
  const auto& keys = source.record.tag_keys();
  RETURN_IF_ERROR(AddTagKeys(std::vector<std::string_view>(keys.begin(), keys.end()),
                             [&](std::string_view key) {
                               return std::ranges::count(source.record.blank_tag_keys(), key) == 0;
                             }));
  Receipt receipt;
  receipt.set_kind(Receipt::KIND_MERGE);
  receipt.set_source_version(source.number());
  receipt.set_upserted_count(source.snapshot.size());
  for (const Part& part : source.snapshot.parts) {
    RETURN_IF_ERROR(stop());
    receipt.set_removed_count(receipt.removed_count() +
                              edit_.Delete(part.segment->ids(), part.excluded.get()));
  }
  for (const Part& part : source.snapshot.parts) add_part_(part);
  if (edit_.point_count() > kMaxPoints) return TooManyPoints();
  // Take the largest id from the source's record. Its segments would give an answer that depends
  // on whether merges have dropped its deleted rows yet.
  if (source.record.has_largest_id()) NoteLargestId(source.record.largest_id());
  CountWrite(receipt);
  return receipt;
}

absl::Status WriteGroup::CheckRoom(const Column& ids, bool fresh) const {
  size_t count = edit_.point_count() + ids.size();
  for (Row row = 0; row < ids.size() && count > kMaxPoints && !fresh; ++row)
    count -= edit_.Find(ids[row]) ? 1 : 0;
  return count > kMaxPoints ? TooManyPoints() : absl::OkStatus();
}

absl::StatusOr<uint64_t> WriteGroup::FirstFreshId(size_t count) {
  const storage::TreeRecord& record = edit_.record();
  if (record.largest_id() > std::numeric_limits<uint64_t>::max() - count) {
    return Error(kIdsExhausted, fmt::format("the tree has held the id {}, which leaves no room for "
                                            "{} fresh ones; give the points ids",
                                            record.largest_id(), count));
  }
  return record.has_largest_id() ? record.largest_id() + 1 : 0;
}

absl::Status WriteGroup::AddTagKeys(const PointTable& table) {
  absl::InlinedVector<std::string_view, 4> keys;
  for (const TagColumn& tag : table.tags) keys.push_back(tag.key);
  return AddTagKeys(keys, [&](std::string_view key) { return table.FindTag(key)->has_value(); });
}

// Adds all keys that are new, or none.
absl::Status WriteGroup::AddTagKeys(std::span<const std::string_view> keys,
                                    absl::FunctionRef<bool(std::string_view key)> has_value) {
  auto& known = *edit_.record().mutable_tag_keys();
  const int before = known.size();
  for (const std::string_view key : keys) {
    if (std::ranges::count(known, key) > 0) continue;
    if (known.size() == static_cast<int>(kMaxTagKeys)) {
      known.DeleteSubrange(before, known.size() - before);
      return Error(kLimitExceeded,
                   fmt::format("the tag {} would be one more than the {} keys that a tree takes",
                               Quote(key), kMaxTagKeys),
                   {{"field", "tags"}, {"limit", "tag-keys"}});
    }
    known.Add(std::string(key));
  }
  auto& blank = *edit_.record().mutable_blank_tag_keys();
  blank.Add(known.begin() + before, known.end());
  const auto is_set = [&](const std::string& key) {
    return std::ranges::count(keys, key) > 0 && has_value(key);
  };
  blank.erase(std::remove_if(blank.begin(), blank.end(), is_set), blank.end());
  return absl::OkStatus();
}

void WriteGroup::NoteLargestId(uint64_t id) {
  edit_.record().set_largest_id(std::max(edit_.record().largest_id(), id));
}

// Raises the version, and notes the result in the write's receipt.
void WriteGroup::CountWrite(Receipt& receipt) {
  edit_.record().set_version(edit_.record().version() + 1);
  receipt.set_version(edit_.record().version());
  receipt.set_point_count(edit_.point_count());
}

void WriteGroup::Finish(uint64_t evaluations, storage::Batch& batch) {
  size_t loose = 0;
  for (const PointWrite* write : applied_) loose += LooseCount(*write);
  for (PointWrite* write : applied_) {
    Receipt& receipt = *write->outcome;
    const uint64_t share = evaluations * LooseCount(*write) / std::max<size_t>(loose, 1);
    receipt.set_distance_evaluations(receipt.distance_evaluations() + share);
  }
  receipts_.Finish(batch);
  for (const auto& [repeat, reply] : repeats_) repeat->outcome = *reply;
}

}  // namespace farpoint
