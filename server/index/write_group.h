#pragma once

#include <span>
#include <string_view>
#include <vector>

#include "server/index/admission.h"
#include "server/index/point_write.h"
#include "server/index/receipts.h"
#include "server/index/version_edit.h"
#include "storage/store.h"

namespace farpoint {

// Applies writes to a VersionEdit one by one, each as if it were alone, for one commit of them all.
// It and its writes belong to the thread whose turn it is.
class WriteGroup {
 public:
  // Adds a part to the edit, under a new number.
  using AddPart = absl::FunctionRef<void(Part)>;

  // `edit` is of the version `base`. The arguments must outlive it.
  WriteGroup(storage::Store& store, MemoryBudget& memory, const TreeConfig& config,
             const Version& base, VersionEdit& edit, AddPart add_part);

  // Does for all writes that Apply() will get what is quicker done at once. It prefetches their
  // ids, and looks up their request ids.
  void LookAhead(std::span<std::span<PointWrite>* const> chains);
  // Applies the write, or finds its earlier reply, and sets its outcome. A write that fails changes
  // nothing.
  void Apply(PointWrite& write);
  // Applies a write that takes over the segments of another tree's version.
  absl::StatusOr<Receipt> Merge(const Version& source, const StopCheck& stop);

  // The writes that changed the edit.
  std::span<PointWrite* const> applied() const { return applied_; }
  // Shares out the distances that building the loose points took, and adds the receipts and
  // positions to `batch`.
  void Finish(uint64_t evaluations, storage::Batch& batch);

 private:
  absl::StatusOr<bool> AnswerIfRepeated(PointWrite& write);
  absl::Status Run(PointWrite& write, Receipt& receipt);
  absl::Status Resolve(PointWrite& write, Receipt& receipt);
  absl::Status Upsert(PointWrite& write, Receipt& receipt);
  absl::Status Amend(const PointWrite& write, Receipt& receipt);
  absl::Status CheckRoom(const Column& ids, bool fresh) const;
  absl::StatusOr<uint64_t> FirstFreshId(size_t count);
  absl::Status AddTagKeys(const PointTable& table);
  absl::Status AddTagKeys(std::span<const std::string_view> keys,
                          absl::FunctionRef<bool(std::string_view key)> has_value);
  void NoteLargestId(uint64_t id);
  void CountWrite(Receipt& receipt);

  MemoryBudget& memory_;
  const TreeConfig& config_;
  const Admission admission_;
  VersionEdit& edit_;
  AddPart add_part_;
  Receipts receipts_;
  std::vector<PointWrite*> applied_;
  // Each write that repeats one of this group, with that one's reply.
  std::vector<std::pair<PointWrite*, const Receipt*>> repeats_;
};

}  // namespace farpoint
