#include "server/query/snapshot.h"

namespace farpoint {

size_t Snapshot::size() const {
  size_t count = 0;
  for (const Part& part : parts) count += part.size();
  return count;
}

std::optional<PointRef> Snapshot::Find(Id id) const {
  for (uint32_t part = 0; part < parts.size(); ++part) {
    const std::optional<Row> row = parts[part].segment->Find(id);
    if (row && parts[part].Has(*row)) return PointRef{part, *row};
  }
  return std::nullopt;
}

PointRef Snapshot::SmallestId() const {
  PointRef smallest{};
  bool found = false;
  const auto offer = [&](PointRef ref) {
    if (!parts[ref.part].Has(ref.row)) return false;
    if (!std::exchange(found, true) || IdOf(ref) < IdOf(smallest)) smallest = ref;
    return true;
  };
  for (uint32_t part = 0; part < parts.size(); ++part) {
    const Segment& segment = *parts[part].segment;
    if (offer({part, segment.smallest_id_row()})) continue;
    for (Row row = 0; row < segment.size(); ++row) offer({part, row});
  }
  return smallest;
}

std::vector<PointRef> Snapshot::AllPoints() const {
  std::vector<PointRef> points;
  points.reserve(size());
  for (uint32_t part = 0; part < parts.size(); ++part) {
    for (Row row = 0; row < parts[part].segment->size(); ++row) {
      if (parts[part].Has(row)) points.push_back({part, row});
    }
  }
  return points;
}

Forest ForestOf(const Snapshot& snapshot) {
  size_t rows = 0;
  for (const Part& part : snapshot.parts) rows += part.segment->size();
  Forest forest;
  forest.Reserve(rows);
  Row next = 0;
  for (const Part& part : snapshot.parts) {
    const Segment& segment = *part.segment;
    std::vector<Row> names(segment.size());
    for (Row row = 0; row < segment.size(); ++row)
      names[row] = part.Has(row) ? next++ : Forest::kAbsent;
    forest.AddTree(segment.tree(), segment.points(), segment.ids(),
                   [&](Row row) { return names[row]; });
  }
  return forest;
}

}  // namespace farpoint
