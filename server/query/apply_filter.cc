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
  selection.extracted_rows.resize(rows.size());
  for (const Row row : rows)
    selection.extracted_rows[selection.extract->Find(segment.ids()[row]).value_or(0)] = row;
}

// Finds the rows of a segment that match, and indexes them.
std::shared_ptr<const Segment::Selection> Select(const Metric& metric, const Segment& segment,
                                                 const Filter& filter) {
  constexpr Row kMaxExtracted = 1 << 15;  // Bounds the build's time, and the cache's memory.
  auto selection = std::make_shared<Segment::Selection>(RowSet(segment.size()));
  for (const Condition& condition : filter)
    ExcludeFailing(segment.table(), condition, selection->excluded);
  const Row left = segment.size() - selection->excluded.size();
  if (segment.index() == nullptr || left == 0 || left == segment.size()) return selection;
  if (left <= std::min(segment.size() / 8, kMaxExtracted) && RouteFor(metric).builds_trees()) {
    ExtractMatches(metric, segment, *selection);
  } else {
    selection->index = segment.index()->Without(selection->excluded);
  }
  return selection;
}

// The selection's extract, without the rows that are deleted from `part`.
Part ExtractOf(const Part& part, const Segment::Selection& selection) {
  if (!part.excluded) return {selection.extract};
  auto deleted = std::make_shared<RowSet>(selection.extract->size());
  for (Row row = 0; row < selection.extract->size(); ++row) {
    if (!part.Has(selection.extracted_rows[row])) deleted->Insert(row);
  }
  return {selection.extract, deleted->size() > 0 ? deleted : nullptr};
}

Part FilterPart(const Metric& metric, const Part& part, const Filter& filter) {
  const Segment& segment = *part.segment;
  const auto selection =
      segment.selections().Get(filter, [&] { return Select(metric, segment, filter); });
  if (selection->excluded.size() == 0) return part;
  if (selection->extract) return ExtractOf(part, *selection);
  Part matching{part.segment, {selection, &selection->excluded}, selection};
  if (part.excluded) {
    auto both = std::make_shared<RowSet>(selection->excluded);
    for (size_t word = 0; word < CeilDiv(segment.size(), RowSet::kWordRows); ++word)
      both->InsertWord(word, part.excluded->Word(word));
    matching.excluded = std::move(both);
  }
  return matching;
}

}  // namespace

Snapshot ApplyFilter(const Snapshot& snapshot, const Filter& filter) {
  Snapshot matching{snapshot.metric, {}};
  for (const Part& whole : snapshot.parts) {
    if (Part part = FilterPart(snapshot.metric, whole, filter); part.size() > 0)
      matching.parts.push_back(std::move(part));
  }
  return matching;
}

}  // namespace farpoint
