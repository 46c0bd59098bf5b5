#pragma once

#include <memory>

#include "server/index/memory_budget.h"
#include "server/index/write_context.h"

namespace farpoint {

// An upsert or a delete on its way through a tree.
struct PointWrite {
  Receipt::Kind kind = Receipt::KIND_UPSERT;
  // The points of an upsert, which get fresh ids if they have none. A delete has only ids.
  PointTable table;
  WriteContext context;
  // Whether it is skipped if the write before it fails, as the batches of a stream are.
  bool follows = false;
  // The tree fills it in. A write that already holds an error is not applied.
  absl::StatusOr<Receipt> outcome = Receipt();

  // ---- The tree's own. ----
  MemoryBudget::Reservation room;
  bool needs_ids = false;
  bool is_repeat = false;  // Whether the outcome is the stored reply to an earlier request.
  // Of a large upsert: its points, built before its turn. Any fresh ids count from 0 until then.
  std::shared_ptr<Segment> segment;

  // A small write goes into the journal, and its points into one segment with those of its group.
  bool IsSmall() const {
    constexpr size_t kMaxRows = 512;
    constexpr size_t kMaxBytes = 64 << 10;
    return table.ids.size() <= kMaxRows && table.points.bytes().size() <= kMaxBytes;
  }
};

// The outcome of a write that `follows` one that failed.
inline absl::Status Skipped() {
  return absl::AbortedError("an earlier write of its stream failed");
}

}  // namespace farpoint
