#include "server/query/apply_filter.h"

#include <algorithm>

#include "base/errors.h"
#include "server/builder/segment_builder.h"
#include "server/query/find_matches.h"
#include "server/segment/row_filter.h"

namespace farpoint {
namespace {

// Copies the few matching rows into a segment of their own. Left in place, each would cost a search
// a whole leaf. Null if there is no room.
std::shared_ptr<const Segment> ExtractMatches(Meter& meter, const Segment& segment,
                                              const RowSet& excluded) {
  const std::vector<Row> rows = excluded.Complement(segment.size()).Rows();
  const size_t bytes = rows.size() * CeilDiv(segment.MemoryBytes(), size_t{segment.size()});
  const std::optional<Reservation> scratch = segment.caches().TryReserve(2 * bytes);
  if (!scratch) return nullptr;
  const auto extract = BuildSegment(meter, segment.table().Gather(rows), {});
  return extract.ok() ? CountedAsCache(*extract, segment.caches()) : nullptr;
}

// Finds the rows of a segment that match, and indexes them. Null if the meter stops.
std::shared_ptr<const Segment::Selection> Select(Meter& meter, const Part& part,
                                                 const Filter& filter) {
  constexpr Row kMaxExtracted = 1 << 15;  // Bounds the build's time, and the cache's memory.
  constexpr Row kMinIndexed = 512;  // Smaller segments are merged away before an index repays.
  const Segment& segment = *part.segment;
  // For two sets of rows, and an index of just the matches.
  Reservation room = segment.caches().Reserve(
      segment.size() / 4 + (segment.index() == nullptr ? 0 : segment.index()->BytesOfWithout()));
  auto selection = std::make_shared<Segment::Selection>(Mismatches(meter, part.segment, filter));
  if (!meter.status().ok()) return nullptr;
  selection->room = std::move(room);
  const Row left = segment.size() - selection->excluded.size();
  if (segment.index() == nullptr || segment.size() < kMinIndexed || left == 0 ||
      left == segment.size())
    return selection;
  if (left <= std::min(segment.size() / 8, kMaxExtracted) &&
      RouteFor(meter.metric()).builds_trees())
    selection->extract = ExtractMatches(meter, segment, selection->excluded);
  if (!meter.status().ok()) return nullptr;
  if (!selection->extract) selection->index = segment.index()->Without(selection->excluded);
  return selection;
}

// Brings the rows that were amended after `known` into `matching`, or leaves them out.
void JudgeAmended(const Metric& metric, const Filter& filter, const Part& part,
                  const Amendments* known, Part& matching) {
  std::vector<Row> entered;
  std::vector<Row> left;
  for (const Row row : part.AmendedSince(known)) {
    if (const bool matches = Matches(metric, filter, part.At(row)); matches != matching.Has(row))
      (matches ? entered : left).push_back(row);
  }
  matching.Exclude(left);
  if (!entered.empty())
    matching.excluded = std::make_shared<VersionedRowSet>(matching.excluded->Without(entered));
}

// Leaves the rows that were deleted after `known` out of `matching`.
void ExcludeDeleted(const Segment::Selection& selection, const Part& part,
                    const VersionedRowSet* known, Part& matching) {
  if (!part.excluded) return;
  std::vector<Row> rows = part.excluded->RowsSince(known);
  if (selection.extract) {
    std::erase_if(rows, [&](Row row) { return selection.excluded.Contains(row); });
    for (Row& row : rows) row = selection.extract->Find(part.segment->ids()[row]).value_or(0);
  } else {
    std::erase_if(rows, [&](Row row) { return !matching.Has(row); });
  }
  matching.Exclude(rows);
}

// The matching rows of `part`. It goes on from the selection's memo if `part` only has more deleted
// rows and amendments than that, so the cost of a new version is that of its writes.
absl::StatusOr<Part> FilterPart(Meter& meter, const Part& part, const Filter& filter) {
  const auto selection = part.segment->selections().Get(
      filter, part.segment->caches(), [&] { return Select(meter, part, filter); });
  if (selection == nullptr) return meter.status();
  if (selection->excluded.size() == 0 && !part.amended) return part;
  Part matching = selection->extract ? Part{selection->extract}
                                     : Part{part.segment, nullptr, selection, part.amended};
  const auto extends = [](const auto& later, const auto& earlier) {
    return !earlier || (later && later->Extends(*earlier));
  };
  const std::lock_guard lock(selection->mutex);
  std::optional<Segment::Selection::Memo>& memo = selection->memo;
  Segment::Selection::Memo known;
  if (memo && extends(part.excluded, memo->deleted) && extends(part.amended, memo->amended)) {
    known = *memo;
  } else if (!selection->extract) {
    known.excluded = std::make_shared<VersionedRowSet>(selection->excluded);
  }
  matching.excluded = known.excluded;
  ExcludeDeleted(*selection, part, known.deleted.get(), matching);
  JudgeAmended(meter.metric(), filter, part, known.amended.get(), matching);
  // A reader of an older version leaves the memo to those of newer ones.
  if (!memo || !extends(memo->deleted, part.excluded) || !extends(memo->amended, part.amended))
    memo = {part.excluded, part.amended, matching.excluded};
  return matching;
}

}  // namespace

absl::StatusOr<Snapshot> ApplyFilter(const Snapshot& snapshot, const Filter& filter,
                                     const StopCheck& stop) {
  Meter meter(snapshot.metric, stop);
  Snapshot matching{snapshot.metric, {}, snapshot.version};
  for (const Part& whole : snapshot.parts) {
    ASSIGN_OR_RETURN(Part part, FilterPart(meter, whole, filter));
    if (part.size() > 0) matching.parts.push_back(std::move(part));
  }
  return matching;
}

bool IsApplied(const Snapshot& snapshot, const Filter& filter) {
  const auto largest = std::ranges::max_element(snapshot.parts, {}, &Part::size);
  return largest == snapshot.parts.end() || largest->segment->selections().Find(filter) != nullptr;
}

}  // namespace farpoint
