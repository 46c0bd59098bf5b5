#pragma once

#include <memory>
#include <optional>

#include "server/index/memory_budget.h"
#include "server/index/write_context.h"
#include "server/query/survey.h"
#include "server/segment/snapshot.h"

namespace farpoint {

// The memory that a write holds until it ends.
struct Room {
  Reservation growth;   // Of the trees.
  Reservation scratch;  // Working memory.
};

// An upsert, an update or a delete on its way through a tree.
struct PointWrite {
  Receipt::Kind kind = Receipt::KIND_UPSERT;
  // The points of an upsert, which get fresh ids if they have none. A delete has only ids. So
  // has an update, beside the columns that it changes, each with one row for all ids or one for
  // each. In its turn, the table becomes the ids that are deleted, the points that are stored, or
  // their new labels.
  PointTable table;
  WriteContext context;
  // Whether it is skipped if the write before it fails, as the batches of a stream are.
  bool follows = false;
  // An update or a delete takes only the points that match.
  Filter filter;
  bool takes_any_id = false;             // Whether the filter alone chooses them.
  std::optional<double> min_separation;  // Of an upsert.
  // The tree fills it in. A write that already holds an error is not applied.
  absl::StatusOr<Receipt> outcome = Receipt();

  // ---- The tree's own. ----
  Room room;
  bool needs_ids = false;
  bool amends = false;     // Whether it is an update that leaves its points in their segments.
  bool is_repeat = false;  // Whether the outcome is the stored reply to an earlier request.
  // Of a large write: its points, built before it is applied. Any fresh ids count from 0 until
  // then.
  std::shared_ptr<Segment> segment;
  std::optional<Survey> survey;  // Of a write that is to be thinned.

  bool IsDelete() const { return kind == Receipt::KIND_DELETE || kind == Receipt::KIND_EXPIRE; }
  // Whether its rows depend on what the tree holds in its turn.
  bool IsConditional() const {
    return kind == Receipt::KIND_UPDATE || !filter.empty() || min_separation;
  }
  // A small write goes into the journal, and its points into one segment with those of its group.
  bool IsSmall() const {
    constexpr size_t kMaxRows = 512;
    constexpr size_t kMaxBytes = 64 << 10;
    constexpr size_t kMaxTableBytes = 1 << 20;
    return table.ids.size() <= kMaxRows && table.points.bytes().size() <= kMaxBytes &&
           table.MemoryBytes() <= kMaxTableBytes;
  }
};

// The outcome of a write that `follows` one that failed.
inline absl::Status Skipped() {
  return absl::AbortedError("an earlier write of its stream failed");
}

}  // namespace farpoint
