#include "server/query/find_matches.h"

#include <algorithm>
#include <optional>

#include "server/planner/planner.h"
#include "server/query/search.h"
#include "server/segment/row_filter.h"

namespace farpoint {

namespace {

using Rows = std::optional<std::vector<Row>>;

template <typename Test>
const Test* FindTest(const Filter& filter) {
  for (const Condition& condition : filter) {
    if (const Test* test = std::get_if<Test>(&condition.test); test && !condition.negated)
      return test;
  }
  return nullptr;
}

Rows RowsOf(const Segment& segment, const IdIn& test) {
  const std::vector<IdIndex::Key> keys(test.ids.begin(), test.ids.end());
  std::vector<Row> rows;
  segment.FindAll(keys, rows);
  return rows;
}

// Gives up on a ball with so many points that a pass is quicker than sorting them.
Rows RowsOf(Meter& meter, const std::shared_ptr<const Segment>& segment, const Ball& ball) {
  const size_t most = segment->size() / 16 + 256;
  std::vector<Neighbor> found;
  Search(meter, {meter.metric(), {{segment}}}, ball.center, {most, ball.radius}, found);
  if (found.size() == most) return std::nullopt;
  std::vector<Row> rows(found.size());
  std::ranges::transform(found, rows.begin(), [](const Neighbor& each) { return each.point.row; });
  return rows;
}

// The matching rows, if a region leads to them.
Rows MatchesInRegion(Meter& meter, const Part& part, const Filter& filter) {
  const Metric& metric = meter.metric();
  const std::shared_ptr<const Segment>& segment = part.segment;
  Rows rows;
  if (const auto* ids = FindTest<IdIn>(filter)) rows = RowsOf(*segment, *ids);
  if (const auto* ball = FindTest<Ball>(filter); ball && !rows)
    rows = RowsOf(meter, segment, *ball);
  if (const auto* box = FindTest<Box>(filter); box && !rows)
    rows = RouteFor(metric).RowsAround(metric, *segment, *box);
  if (!rows) return rows;
  std::erase_if(*rows, [&](Row row) { return !Matches(metric, filter, part.At(row)); });
  return rows;
}

// The matching rows, by a pass over all.
std::vector<Row> MatchesByPass(Meter& meter, const Part& part, const Filter& filter) {
  const Metric& metric = meter.metric();
  RowSet failing = RowFilter(metric, filter, *part.segment).Mismatches(meter);
  for (const Row row : part.AmendedSince(nullptr)) {
    failing.Insert(row);
    if (Matches(metric, filter, part.At(row))) failing.Erase(row);
  }
  return failing.Complement(part.segment->size()).Rows();
}

}  // namespace

bool HasRegion(const Filter& filter) {
  return FindTest<IdIn>(filter) != nullptr || FindTest<Ball>(filter) != nullptr ||
         FindTest<Box>(filter) != nullptr;
}

RowSet Mismatches(Meter& meter, const std::shared_ptr<const Segment>& segment,
                  const Filter& filter) {
  const Rows rows = MatchesInRegion(meter, {segment}, filter);
  if (!rows) return RowFilter(meter.metric(), filter, *segment).Mismatches(meter);
  RowSet matching(segment->size());
  for (const Row row : *rows) matching.Insert(row);
  return matching.Complement(segment->size());
}

std::vector<PointRef> FindMatches(Meter& meter, const Snapshot& snapshot, const Filter& filter) {
  std::vector<PointRef> matches;
  for (uint32_t index = 0; index < snapshot.parts.size(); ++index) {
    const Part& part = snapshot.parts[index];
    Rows rows = MatchesInRegion(meter, part, filter);
    if (!rows) rows = MatchesByPass(meter, part, filter);
    for (const Row row : *rows) {
      if (part.Has(row)) matches.push_back({index, row});
    }
  }
  return matches;
}

}  // namespace farpoint
