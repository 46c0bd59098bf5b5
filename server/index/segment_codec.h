// Segments and journal entries as columns of bytes. docs/storage.md describes them.
#pragma once

#include <cstdint>
#include <span>
#include <string>

#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "server/index/tree_config.h"
#include "storage/batch.h"

namespace farpoint {

// Adds the columns of `segment` to `batch`, and returns their record. The metric and the segment
// must outlive the batch.
storage::SegmentRecord EncodeSegment(const Metric& metric, const Segment& segment,
                                     uint64_t tree_uid, uint64_t number, storage::Batch& batch);

using ColumnReader = absl::FunctionRef<absl::StatusOr<std::string>(const storage::ColumnRecord&)>;

// Loads a segment without evaluating a distance. Whatever the bytes, it returns either a part that
// is safe to query or a DATA_DAMAGED error.
absl::StatusOr<Part> DecodeSegment(const TreeConfig& config, const storage::SegmentRecord& record,
                                   ColumnReader read, std::span<const Row> deleted);

// The same two for a table of labels. The batch keeps it.
storage::SegmentRecord EncodeLabels(const Metric& metric, PointTable labels, uint64_t tree_uid,
                                    uint64_t number, storage::Batch& batch);
absl::StatusOr<PointTable> DecodeLabels(const TreeConfig& config,
                                        const storage::SegmentRecord& record, ColumnReader read);

// What a journal entry changes: it deletes some ids, stores some points, and then gives some new
// labels.
struct Changes {
  Column deleted_ids;
  PointTable points;
  PointTable labels;
};

// The first format of the store that can hold them.
int FirstFormatWith(const Changes& changes);

// Both leave the entry's version, largest id and tag keys to the caller.
storage::JournalEntry EncodeChanges(const Metric& metric, const Changes& changes);
absl::StatusOr<Changes> DecodeChanges(const TreeConfig& config, const storage::JournalEntry& entry);

}  // namespace farpoint
