// Picks the traversal of packed layouts that fits the metric and the processor.
#include "server/packed/traversal.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "server/packed/traversal.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "server/packed/local_traversal-inl.h"

HWY_BEFORE_NAMESPACE();
namespace farpoint::HWY_NAMESPACE {

Traversal* NewTraversalOnTarget(Meter& meter, const Snapshot& snapshot, const Layouts& layouts,
                                std::span<const Site> sites) {
  return RunWithProbe<PackedTraversal>(snapshot.metric, layouts, meter, snapshot, layouts, sites)
      .release();
}

Traversal* NewLocalTraversalOnTarget(Meter& meter, const Snapshot& snapshot, const Layouts& layouts,
                                     std::span<const Site> sites) {
  return RunWithExactProbe<LocalTraversal>(snapshot.metric, meter, snapshot, layouts, sites)
      .release();
}

}  // namespace farpoint::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace farpoint {

HWY_EXPORT(NewTraversalOnTarget);
HWY_EXPORT(NewLocalTraversalOnTarget);

std::unique_ptr<Traversal> NewPackedTraversal(Meter& meter, const Snapshot& snapshot,
                                              const Layouts& layouts, std::span<const Site> sites) {
  return std::unique_ptr<Traversal>(
      HWY_DYNAMIC_DISPATCH(NewTraversalOnTarget)(meter, snapshot, layouts, sites));
}

std::unique_ptr<Traversal> NewLocalTraversal(Meter& meter, const Snapshot& snapshot,
                                             const Layouts& layouts, std::span<const Site> sites) {
  return std::unique_ptr<Traversal>(
      HWY_DYNAMIC_DISPATCH(NewLocalTraversalOnTarget)(meter, snapshot, layouts, sites));
}

}  // namespace farpoint
#endif
