#pragma once

#include <span>
#include <string_view>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "server/index/point_write.h"
#include "server/index/version_edit.h"
#include "storage/store.h"

namespace farpoint {

// Applies writes to a VersionEdit one by one, each as if it were alone, for one commit of them all.
// It and its writes belong to the thread whose turn it is.
class WriteGroup {
 public:
  // Adds a part to the edit, under a new number.
  using AddPart = absl::FunctionRef<void(Part)>;

  // The arguments must outlive it.
  WriteGroup(storage::Store& store, const TreeConfig& config, VersionEdit& edit, AddPart add_part)
      : store_(store), config_(config), edit_(edit), add_part_(add_part) {}

  // Does for all writes that Apply() will get what is quicker done at once. It prefetches their
  // ids, and looks up their request ids. Usually all of those are new, and none is looked up again.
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
  std::string ReceiptKeyOf(const PointWrite& write) const;
  absl::StatusOr<Receipt> Run(PointWrite& write);
  absl::StatusOr<std::optional<Receipt>> FindEarlier(PointWrite& write);
  absl::Status Upsert(PointWrite& write, Receipt& receipt);
  absl::Status Amend(const PointWrite& write, Receipt& receipt);
  absl::Status CheckRoom(const Column& ids, bool fresh) const;
  absl::StatusOr<uint64_t> FirstFreshId(size_t count);
  absl::Status AddTagKeys(const PointTable& table);
  absl::Status AddTagKeys(std::span<const std::string_view> keys);
  void NoteLargestId(uint64_t id);
  void CountWrite(Receipt& receipt);

  storage::Store& store_;
  const TreeConfig& config_;
  VersionEdit& edit_;
  AddPart add_part_;
  bool may_be_stored_ = true;  // Whether the store may have a receipt for one of the writes.
  std::vector<PointWrite*> applied_;
  absl::flat_hash_map<std::string_view, const PointWrite*> by_request_id_;
  // Each write that repeats one of this group, with that one.
  std::vector<std::pair<PointWrite*, const PointWrite*>> repeats_;
};

}  // namespace farpoint
