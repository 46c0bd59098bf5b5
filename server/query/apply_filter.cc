#include "server/query/apply_filter.h"

#include <algorithm>
#include <bit>

#include "server/builder/segment_builder.h"

namespace farpoint {
namespace {

// Adds to `excluded` the rows for which `condition` does not hold.
void ExcludeFailing(const PointTable& table, const Condition& condition, RowSet& excluded) {
  const auto fails = [&](std::string_view value) {
    return std::binary_search(condition.values.begin(), condition.values.end(), value) ==
           condition.negated;
  };
  const TagColumn* tag = table.FindTag(condition.key);
  std::vector<uint8_t> failing(tag == nullptr ? 1 : tag->values.size());
  for (Row code = 0; code < failing.size(); ++code)
    failing[code] = fails(tag == nullptr ? "" : tag->values[code]) ? 1 : 0;

  for (Row first = 0; first < table.size(); first += RowSet::kWordRows) {
    uint32_t bits = 0;
    for (Row lane = 0; lane < std::min(RowSet::kWordRows, table.size() - first); ++lane) {
      bits |= uint32_t{failing[tag == nullptr ? 0 : tag->codes[first + lane]]} << lane;
    }
    excluded.InsertWord(first / RowSet::kWordRows, bits);
  }
}

// Copies the few matching rows into a segment of their own. Left in place, each would cost a search
// a whole leaf.
void ExtractMatches(const Metric& metric, const Segment& segment, Segment::Selection& selection) {
  std::vector<Row> rows;
  for (Row first = 0; first < segment.size(); first += RowSet::kWordRows) {
    for (uint32_t lanes = ~selection.excluded.Word(first / RowSet::kWordRows); lanes != 0;
         lanes &= lanes - 1)
      rows.push_back(first + std::countr_zero(lanes));
  }
  rows.resize(segment.size() - selection.excluded.size());
  Meter meter(metric);
  selection.extract = BuildSegment(meter, segment.table().Gather(rows), {}).value_or(nullptr);
}

// Finds the rows of a segment that match, and indexes them.
std::shared_ptr<const Segment::Selection> Select(const Metric& metric, const Segment& segment,
                                                 const Filter& filter) {
  constexpr Row kMaxExtracted = 1 << 15;  // Bounds the build's time, and the cache's memory.
  constexpr Row kMinIndexed = 512;  // Smaller segments are merged away before an index repays.
  auto selection = std::make_shared<Segment::Selection>(RowSet(segment.size()));
  for (const Condition& condition : filter)
    ExcludeFailing(segment.table(), condition, selection->excluded);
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
  const Segment& segment = *part.segment;
  const auto selection =
      segment.selections().Get(filter, [&] { return Select(metric, segment, filter); });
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

}  // namespace farpoint
