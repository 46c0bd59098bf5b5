#include "server/segment/snapshot.h"

#include <algorithm>
#include <array>
#include <utility>

namespace farpoint {

std::vector<Row> Part::Rows() const {
  return RowsOfWords(CeilDiv(segment->size(), RowSet::kWordRows), size(),
                     [this](Row index) { return RowsFrom(index * RowSet::kWordRows); });
}

Row Part::SmallestIdRow() const {
  if (Has(segment->smallest_id_row())) return segment->smallest_id_row();
  return (selection ? selection->lowest_ids : segment->lowest_ids()).Find(segment->ids(), excluded);
}

void Part::Exclude(std::span<const Row> rows) {
  if (rows.empty()) return;
  excluded = std::make_shared<VersionedRowSet>(
      excluded ? excluded->With(rows) : VersionedRowSet(RowSet(segment->size())).With(rows));
}

void Part::Amend(std::span<const Amendments::Amendment> amendments) {
  if (amendments.empty()) return;
  amended = std::make_shared<Amendments>(
      (amended ? *amended : Amendments(segment->size())).With(amendments));
}

std::vector<Row> Part::AmendedSince(const Amendments* earlier) const {
  std::vector<Row> rows = amended ? amended->RowsSince(earlier) : std::vector<Row>();
  std::erase_if(rows, [this](Row row) { return !Has(row); });
  return rows;
}

size_t Snapshot::size() const {
  size_t count = 0;
  for (const Part& part : parts) count += part.size();
  return count;
}

size_t Snapshot::row_count() const {
  size_t rows = 0;
  for (const Part& part : parts) rows += part.segment->size();
  return rows;
}

size_t Snapshot::MemoryBytes() const {
  size_t bytes = 0;
  for (const Part& part : parts)
    bytes += part.segment->MemoryBytes() + (part.amended ? part.amended->MemoryBytes() : 0);
  return bytes;
}

int64_t Snapshot::first_expiry() const {
  int64_t first = kNever;
  for (const Part& part : parts) first = std::min(first, part.first_expiry());
  return first;
}

std::optional<PointRef> Snapshot::Find(Id id) const {
  for (uint32_t part = 0; part < parts.size(); ++part) {
    const std::optional<Row> row = parts[part].segment->Find(id);
    if (row && parts[part].Has(*row)) return PointRef{part, *row};
  }
  return std::nullopt;
}

PointRef Snapshot::SmallestId() const {
  std::optional<PointRef> smallest;
  // A part that has lost its smallest id may need a pass, so those come last, and only if they can
  // still win. After a move they cannot.
  for (const bool has_lost_it : {false, true}) {
    for (uint32_t part = 0; part < parts.size(); ++part) {
      const Segment& segment = *parts[part].segment;
      if (parts[part].Has(segment.smallest_id_row()) == has_lost_it) continue;
      if (smallest && IdOf(*smallest) <= segment.smallest_id()) continue;
      const PointRef point{part, parts[part].SmallestIdRow()};
      if (!smallest || IdOf(point) < IdOf(*smallest)) smallest = point;
    }
  }
  return smallest.value_or(PointRef{});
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

std::vector<PointRef> Snapshot::SortedById(std::vector<PointRef> points) const {
  // Sort on the first eight bytes of each id, copied beside it. They settle most comparisons.
  std::vector<std::pair<uint64_t, PointRef>> keyed;
  keyed.reserve(points.size());
  for (const PointRef point : points) {
    std::array<char, sizeof(uint64_t)> start{};
    IdOf(point).copy(start.data(), start.size());
    keyed.emplace_back(UintOf({start.data(), start.size()}), point);
  }
  std::ranges::sort(keyed, [this](const auto& a, const auto& b) {
    return a.first != b.first ? a.first < b.first : IdOf(a.second) < IdOf(b.second);
  });
  for (size_t i = 0; i < points.size(); ++i) points[i] = keyed[i].second;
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
