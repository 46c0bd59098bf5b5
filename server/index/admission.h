#pragma once

#include "server/index/conditional_write.h"
#include "server/index/point_write.h"
#include "server/index/tree_config.h"
#include "server/index/version.h"

namespace farpoint {

// Decides whether there is memory and disk for a write to one version of a tree.
//
// New points must leave room to compact the tree. A *rewrite*, which only replaces stored points,
// may go further. So a full server still takes the moves and renewals that keep its points alive.
class Admission {
 public:
  // The arguments must outlive it.
  Admission(storage::Store& store, MemoryBudget& memory, const TreeConfig& config,
            const Version& version)
      : store_(store), memory_(memory), config_(config), version_(version) {}

  // Each holds room for a write, or fails with AT_CAPACITY or DISK_FULL.
  absl::StatusOr<Room> OfUpsert(const PointWrite& write) const;
  // For an update, or a delete with a filter.
  absl::StatusOr<Room> OfChange(const PointWrite& write, const Targets& targets) const;
  absl::StatusOr<Room> OfMerge(const Version& source) const;

  // The working memory of such writes.
  size_t ScratchOfUpsert(const PointWrite& write) const;
  size_t ScratchOfChange(const PointWrite& write, const Targets& targets) const;

 private:
  // What the tree gains, once it is compacted.
  struct Growth {
    size_t bytes = 0;
    size_t join_bytes = 0;  // Of what a compaction takes.
  };

  TableSize SizeAfter(const PointWrite& write, const Targets& targets) const;
  size_t ScratchOfChange(const PointWrite& write, const TableSize& size) const;
  size_t PaddingBytes(const PointTable& table, size_t new_rows) const;
  size_t PaddingBytes(std::span<const std::string_view> keys, bool expires, size_t new_rows) const;
  Growth GrowthOfRewrite(const PointTable& changes, const Targets& targets) const;
  std::optional<Targets> ReplacedBy(const PointWrite& upsert) const;
  absl::StatusOr<Reservation> AdmitNew(const Growth& growth) const;
  absl::StatusOr<Room> AdmitRewrite(const Growth& growth, size_t bytes, size_t scratch) const;

  storage::Store& store_;
  MemoryBudget& memory_;
  const TreeConfig& config_;
  const Version& version_;
};

}  // namespace farpoint
