#include "server/index/merge_policy.h"

#include <algorithm>
#include <array>
#include <map>
#include <numeric>

#include "server/planner/planner.h"

namespace farpoint {
namespace {

// The bulk segments of a load that nobody queries are joined only once there are so many. The
// compaction that follows a load rebuilds them all anyway.
constexpr size_t kLoadSegments = 56;

// How many segments of a tier are joined. The last number holds for all later tiers, whose joins
// hold a thread for seconds. A queried load merges widely only where a span can stand in for the
// segments.
size_t FanIn(int tier, Workload workload) {
  using FanIns = std::array<size_t, 8>;
  constexpr FanIns kSteady{4, 4, 4, 4, 4, 4, 4, 8};
  constexpr FanIns kQueriedLoad{4, 4, 4, 12, 3, 4, 4, 8};
  const FanIns& fan_ins = workload == Workload::kQueriedLoad ? kQueriedLoad : kSteady;
  return fan_ins[std::min<size_t>(tier, fan_ins.size() - 1)];
}

// Tier 0 is below 256 points, and each next one ends its fan-in times higher.
int TierOf(size_t size, Workload workload) {
  int tier = 0;
  for (size_t end = 256; size >= end; end *= FanIn(tier, workload)) ++tier;
  return tier;
}

size_t DeletedBytes(const Part& part) {
  return part.segment->MemoryBytes() / part.segment->size() * part.excluded_count();
}

bool IsWorn(const Part& part) {
  return part.excluded_count() > part.segment->size() / 3 ||
         (part.amended && part.amended->MemoryBytes() > part.segment->MemoryBytes() / 3);
}

}  // namespace

bool AmendsLabels(const Metric& metric) {
  constexpr size_t kMinPointBytes = 128;
  return RouteFor(metric).takes_amendments() && metric.value_width() >= kMinPointBytes;
}

bool IsTail(const Part& part, size_t new_points) {
  // Building so many points takes less time than the sync that follows.
  constexpr size_t kMaxRows = 64;
  constexpr size_t kMaxRowsPerNewPoint = 16;
  constexpr size_t kMaxBytes = 32 << 10;
  // Without its tree, a segment is made several times faster.
  const size_t speedup = part.segment->is_tree_deferred() ? 3 : 1;
  return part.size() < speedup * std::min(kMaxRows, kMaxRowsPerNewPoint * new_points) &&
         part.segment->points().bytes().size() < kMaxBytes;
}

std::vector<size_t> ChooseMerge(std::span<const Part> parts, std::span<const size_t> available,
                                Workload workload,
                                absl::FunctionRef<bool(std::span<const size_t>)> fits) {
  std::map<int, std::vector<size_t>> tiers;
  for (const size_t part : available) tiers[TierOf(parts[part].size(), workload)].push_back(part);
  const bool can_wait = workload == Workload::kLoad && available.size() < kLoadSegments;
  for (const auto& [tier, members] : tiers) {
    if (can_wait && tier >= TierOf(kMinBulkRows, workload)) break;
    if (members.size() < FanIn(tier, workload)) continue;
    // Where the result would at once be joined again, that happens in the same pass.
    std::vector<size_t> chosen = members;
    if (const auto next = tiers.find(tier + 1);
        next != tiers.end() && next->second.size() + 1 == FanIn(tier + 1, workload)) {
      chosen.insert(chosen.end(), next->second.begin(), next->second.end());
    }
    if (fits(chosen)) return chosen;
    if (fits(members)) return members;
  }
  for (const size_t part : available) {
    if (IsWorn(parts[part]) && fits({&part, 1})) return {part};
  }
  return {};
}

std::vector<size_t> ChooseMostWorn(const Snapshot& snapshot) {
  const auto wasted_bytes = [](const Part& part) {
    return DeletedBytes(part) + (part.amended ? part.amended->MemoryBytes() : 0);
  };
  const auto most = std::ranges::max_element(snapshot.parts, {}, wasted_bytes);
  if (most == snapshot.parts.end() || wasted_bytes(*most) == 0) return {};
  return {static_cast<size_t>(most - snapshot.parts.begin())};
}

bool IsMostlyWorn(const Snapshot& snapshot) {
  constexpr size_t kNegligibleBytes = 256 << 10;
  size_t deleted = 0;
  for (const Part& part : snapshot.parts) deleted += DeletedBytes(part);
  // Moves leave a lone part worn at a quarter. This gives its merge the time until a third.
  return deleted > snapshot.MemoryBytes() / 3 + kNegligibleBytes;
}

std::vector<size_t> AllParts(const Snapshot& snapshot) {
  std::vector<size_t> parts(snapshot.parts.size());
  std::iota(parts.begin(), parts.end(), 0);
  return parts;
}

bool IsWhole(const Snapshot& snapshot) {
  return snapshot.parts.empty() ||
         (snapshot.parts.size() == 1 && !snapshot.parts[0].excluded && !snapshot.parts[0].amended);
}

bool IsRefined(const Snapshot& snapshot) {
  return IsWhole(snapshot) &&
         (snapshot.parts.empty() || snapshot.parts[0].segment->tree().guarantee.exact_prefix > 0);
}

}  // namespace farpoint
