#include "server/segment/copies.h"

#include <algorithm>

#include "absl/container/flat_hash_map.h"
#include "server/segment/segment.h"

namespace farpoint {

std::unique_ptr<Copies> Copies::Find(const PointTable& table) {
  constexpr Row kStride = 16;
  const Column& points = table.points;
  absl::flat_hash_map<Point, Row> numbers;
  for (Row row = kStride; row < points.size(); row += kStride) {
    if (points[row] == points[row - kStride]) numbers.try_emplace(points[row], numbers.size());
  }
  if (numbers.empty()) return nullptr;

  auto copies = std::make_unique<Copies>();
  copies->rows_ = RowSet(points.size());
  copies->groups_.assign(points.size(), kNoGroup);
  std::vector<std::vector<Row>> groups(numbers.size());
  for (Row row = 0; row < points.size(); ++row) {
    const auto number = numbers.find(points[row]);
    if (number == numbers.end()) continue;
    copies->rows_.Insert(row);
    copies->groups_[row] = number->second;
    groups[number->second].push_back(row);
  }
  copies->members_.reserve(copies->rows_.size());
  const auto id_of = [&](Row row) { return table.ids[row]; };
  for (std::vector<Row>& rows : groups) {
    if (!std::ranges::is_sorted(rows, {}, id_of)) std::ranges::sort(rows, {}, id_of);
    copies->members_.insert(copies->members_.end(), rows.begin(), rows.end());
    copies->starts_.push_back(copies->members_.size());
  }
  return copies;
}

void Copies::NoteTree(const GreedyTree& tree) {
  run_ends_.assign(tree.size(), tree.size());
  for (Position next = tree.size() - 1; next > 0; --next) {
    const bool goes_on = groups_[tree.rows[next - 1]] == groups_[tree.rows[next]];
    run_ends_[next - 1] = goes_on ? run_ends_[next] : next;
  }
}

std::span<const Row> Copies::RowsFromFirstOutside(
    Row group, const std::shared_ptr<const VersionedRowSet>& excluded) const {
  constexpr size_t kLongRun = 32;
  constexpr size_t kMaxRuns = 128;
  const std::span<const Row> rows = RowsOf(group);
  if (!excluded) return rows;
  const auto end_of_run = [&](size_t length, size_t most) {
    while (length < std::min(most, rows.size()) && excluded->Contains(rows[length])) ++length;
    return length;
  };
  if (const size_t length = end_of_run(0, kLongRun); length < kLongRun) return rows.subspan(length);
  const std::lock_guard lock(mutex_);
  auto run = std::ranges::find_if(runs_, [&](const Run& each) {
    return each.group == group && excluded->Extends(*each.excluded);
  });
  if (run == runs_.end()) {
    if (runs_.size() == kMaxRuns) runs_.pop_back();
    run = runs_.insert(runs_.begin(), {group, excluded, kLongRun});
  }
  if (const size_t length = end_of_run(run->length, SIZE_MAX); length > run->length)
    *run = {group, excluded, length};
  return rows.subspan(run->length);
}

size_t Copies::MemoryBytes() const {
  return (2 * groups_.size() + members_.size() + starts_.size()) * sizeof(Row) +
         index_->MemoryBytes();
}

}  // namespace farpoint
