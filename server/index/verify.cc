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

absl::StatusOr<std::vector<uint32_t>> VerifySegments(Meter& meter, const Tree& tree,
                                                     const Version& version) {
  std::vector<uint32_t> depths;
  for (const Part& part : version.snapshot.parts) {
    const Segment& segment = *part.segment;
    ASSIGN_OR_RETURN(depths.emplace_back(),
                     Audit(meter, segment.tree(), segment.points(), segment.ids()));
  }
  RETURN_IF_ERROR(CheckIdsDistinct(meter, version.snapshot));
  if (const absl::Status status = tree.VerifyStored(); !status.ok())
    return Annotate(status,
                    "on disk (the copy in memory is sound until a restart, and can be exported)");
  return depths;
}

}  // namespace

absl::StatusOr<std::vector<uint32_t>> Verify(Meter& meter, const Tree& tree,
                                             const Version& version) {
  absl::StatusOr<std::vector<uint32_t>> depths = VerifySegments(meter, tree, version);
  return absl::IsDataLoss(depths.status()) ? TreeDamaged(tree.name(), depths.status()) : depths;
}

absl::Status TreeDamaged(std::string_view name, const absl::Status& cause) {
  return Annotate(cause, fmt::format("the tree {} is damaged", Quote(name)),
                  {{"tree", std::string(name)}});
}

}  // namespace farpoint
