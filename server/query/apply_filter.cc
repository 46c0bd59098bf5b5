#include "server/query/apply_filter.h"

#include <algorithm>

#include "server/builder/segment_builder.h"
#include "server/query/find_matches.h"

namespace farpoint {
namespace {

// Copies the few matching rows into a segment of their own. Left in place, each would cost a search
// a whole leaf.
void ExtractMatches(const Metric& metric, const Segment& segment, Segment::Selection& selection) {
  const std::vector<Row> rows = selection.excluded.Complement(segment.size()).Rows();
  Meter meter(metric);
  selection.extract = BuildSegment(meter, segment.table().Gather(rows), {}).value_or(nullptr);
}

// Finds the rows of a segment that match, and indexes them.
std::shared_ptr<const Segment::Selection> Select(const Metric& metric, const Part& part,
                                                 const Filter& filter) {
  constexpr Row kMaxExtracted = 1 << 15;  // Bounds the build's time, and the cache's memory.
  constexpr Row kMinIndexed = 512;  // Smaller segments are merged away before an index repays.
  const Segment& segment = *part.segment;
  auto selection = std::make_shared<Segment::Selection>(Mismatches(metric, part.segment, filter));
  const Row left = segment.size() - selection->excluded.size();
  if (segment.index() == nullptr || segment.size() < kMinIndexed || left == 0 ||
      left == segment.size())
    return selection;
  if (left <= std::min(segment.size() / 8, kMaxExtracted) && RouteFor(metric).builds_trees()) {
    ExtractMatches(metric, segment, *selection);
  } else {
    selection->index = segment.index()->Without(selection->excluded);
  }
  return selection;
}

// The matching rows of `part`. It goes on from the selection's memo if `part` only has more deleted
// rows than that, so the cost of a new version is that of its writes.
Part MatchesOf(const Part& part, const std::shared_ptr<const Segment::Selection>& selection) {
  Part matching =
      selection->extract ? Part{selection->extract} : Part{part.segment, nullptr, selection};
  const auto extends = [](const auto& later, const auto& earlier) {
    return !earlier || (later && later->Extends(*earlier));
  };
  const std::lock_guard lock(selection->mutex);
  std::optional<Segment::Selection::Memo>& memo = selection->memo;
  const VersionedRowSet* known = nullptr;
  if (memo && extends(part.excluded, memo->deleted)) {
    known = memo->deleted.get();
    matching.excluded = memo->excluded;
  } else if (!selection->extract) {
    matching.excluded = std::make_shared<VersionedRowSet>(selection->excluded);
  }
  if (part.excluded) {
    std::vector<Row> rows = part.excluded->RowsSince(known);
    std::erase_if(rows, [&](Row row) { return selection->excluded.Contains(row); });
    if (selection->extract) {
      for (Row& row : rows) row = selection->extract->Find(part.segment->ids()[row]).value_or(0);
    }
    matching.Exclude(rows);
  }
  // A reader of an older version leaves the memo to those of newer ones.
  if (!memo || !extends(memo->deleted, part.excluded)) memo = {part.excluded, matching.excluded};
  return matching;
}

Part FilterPart(const Metric& metric, const Part& part, const Filter& filter) {
  const auto selection =
      part.segment->selections().Get(filter, [&] { return Select(metric, part, filter); });
  return selection->excluded.size() == 0 ? part : MatchesOf(part, selection);
}

}  // namespace

Snapshot ApplyFilter(const Snapshot& snapshot, const Filter& filter) {
  Snapshot matching{snapshot.metric, {}, snapshot.version};
  for (const Part& whole : snapshot.parts) {
    if (Part part = FilterPart(snapshot.metric, whole, filter); part.size() > 0)
      matching.parts.push_back(std::move(part));
  }
  return matching;
}

bool IsApplied(const Snapshot& snapshot, const Filter& filter) {
  const auto largest = std::ranges::max_element(snapshot.parts, {}, &Part::size);
  return largest == snapshot.parts.end() || largest->segment->selections().Has(filter);
}

}  // namespace farpoint
