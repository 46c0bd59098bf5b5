#include "server/index/verify.h"

#include <fmt/core.h>

#include <algorithm>

#include "base/errors.h"
#include "server/greedy/audit.h"

namespace farpoint {
namespace {

absl::Status CheckIdsDistinct(Meter& meter, const Snapshot& snapshot) {
  for (const PointRef point : snapshot.AllPoints()) {
    if (meter.ShouldStop()) return meter.status();
    if (snapshot.Find(snapshot.IdOf(point)) != point)
      return Error(kDataDamaged, "two live points have one id");
  }
  return absl::OkStatus();
}

absl::Status CheckStored(const Tree& tree, uint64_t uid, const storage::SegmentRecord& segment,
                         storage::Store& store) {
  absl::Status status = store.ReadDeletions(uid, segment).status();
  for (const storage::ColumnRecord& column : segment.columns()) {
    if (status.ok()) status = store.ReadColumn(uid, segment, column).status();
  }
  // A merge or a drop may have discarded the segment meanwhile.
  const std::shared_ptr<const Version> now = tree.Current();
  const auto& current = now->record.segments();
  if (status.ok() || tree.dropped() ||
      std::ranges::find(current, segment.number(), &storage::SegmentRecord::number) ==
          current.end()) {
    return absl::OkStatus();
  }
  return Annotate(status,
                  "on disk (the copy in memory is sound until a restart, and can be exported)");
}

absl::StatusOr<std::vector<uint32_t>> VerifySegments(Meter& meter, const Tree& tree,
                                                     const Version& version,
                                                     storage::Store& store) {
  std::vector<uint32_t> depths;
  for (const Part& part : version.snapshot.parts) {
    const Segment& segment = *part.segment;
    ASSIGN_OR_RETURN(depths.emplace_back(),
                     Audit(meter, segment.tree(), segment.points(), segment.ids()));
  }
  RETURN_IF_ERROR(CheckIdsDistinct(meter, version.snapshot));
  for (const storage::SegmentRecord& segment : version.record.segments()) {
    RETURN_IF_ERROR(CheckStored(tree, version.record.uid(), segment, store));
  }
  return depths;
}

}  // namespace

absl::StatusOr<std::vector<uint32_t>> Verify(Meter& meter, const Tree& tree, const Version& version,
                                             storage::Store& store) {
  absl::StatusOr<std::vector<uint32_t>> depths = VerifySegments(meter, tree, version, store);
  return absl::IsDataLoss(depths.status()) ? TreeDamaged(tree.name(), depths.status()) : depths;
}

absl::Status TreeDamaged(std::string_view name, const absl::Status& cause) {
  return Annotate(cause, fmt::format("the tree {} is damaged", Quote(name)),
                  {{"tree", std::string(name)}});
}

}  // namespace farpoint
