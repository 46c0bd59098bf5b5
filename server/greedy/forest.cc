#include "server/greedy/forest.h"

namespace farpoint {

Position Forest::AddPoint(Point point, Id id, Row row) {
  const Position position = size();
  roots_.push_back({position, position + 1, position + 1});
  Add({.point = point, .radius = 0, .end = position + 1, .row = row}, id);
  return position;
}

void Forest::AddTree(const GreedyTree& tree, const Column& points, const Column& ids,
                     absl::FunctionRef<Row(Row)> rename) {
  const Position offset = size();
  roots_.push_back({offset, offset + 1, offset + tree.size()});
  for (Position position = 0; position < tree.size(); ++position) {
    const Row row = tree.rows[position];
    Add({.point = points[row],
         .radius = tree.radii[position],
         .end = offset + tree.ends[position],
         .row = rename(row)},
        ids[row]);
  }
}

void Forest::Reserve(size_t count) {
  ReserveLarge(vertices_, count);
  ReserveLarge(ids_, count);
}

void Forest::Add(const Vertex& vertex, Id id) {
  vertices_.push_back(vertex);
  ids_.push_back(id);
  if (vertex.row != kAbsent) ++present_count_;
}

std::vector<Position> Forest::PresentPositions() const {
  std::vector<Position> positions;
  positions.reserve(present_count_);
  for (Position position = 0; position < size(); ++position) {
    if (row(position) != kAbsent) positions.push_back(position);
  }
  return positions;
}

Position Forest::SmallestId() const {
  Position smallest = size();
  for (Position position = 0; position < size(); ++position) {
    if (row(position) == kAbsent) continue;
    if (smallest == size() || id(position) < id(smallest)) smallest = position;
  }
  return smallest;
}

}  // namespace farpoint
