#include "server/query/filter.h"

#include <algorithm>

namespace farpoint {
namespace {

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

std::shared_ptr<const Segment::Selection> Select(const Segment& segment, const Filter& filter) {
  auto selection = std::make_shared<Segment::Selection>(RowSet(segment.size()));
  for (const Condition& condition : filter)
    ExcludeFailing(segment.table(), condition, selection->excluded);
  if (segment.layout() != nullptr)
    selection->layout = segment.layout()->Without(selection->excluded);
  return selection;
}

Part NarrowPart(const Part& part, const Filter& filter) {
  const Segment& segment = *part.segment;
  const auto selection = segment.selections().Get(filter, [&] { return Select(segment, filter); });
  if (selection->excluded.size() == 0) return part;
  Part narrowed{part.segment, {selection, &selection->excluded}, selection};
  if (part.excluded) {
    auto both = std::make_shared<RowSet>(selection->excluded);
    for (size_t word = 0; word < CeilDiv(segment.size(), RowSet::kWordRows); ++word)
      both->InsertWord(word, part.excluded->Word(word));
    narrowed.excluded = std::move(both);
  }
  return narrowed;
}

}  // namespace

Snapshot Narrow(const Snapshot& snapshot, const Filter& filter) {
  Snapshot narrowed{snapshot.metric, {}};
  for (const Part& whole : snapshot.parts) {
    if (Part part = NarrowPart(whole, filter); part.size() > 0)
      narrowed.parts.push_back(std::move(part));
  }
  return narrowed;
}

}  // namespace farpoint
