#include "server/segment/lowest_ids.h"

#include <algorithm>
#include <utility>

namespace farpoint {
namespace {

// The `count` rows outside `excluded` that have the smallest keys, or all, by rising key.
std::vector<Row> LowestRows(Row size, const VersionedRowSet& excluded, size_t count, auto key_of) {
  std::vector<std::pair<decltype(key_of(0)), Row>> lowest;
  bool is_trimmed = false;
  for (Row row = 0; row < size; ++row) {
    if ((is_trimmed && key_of(row) > lowest[count - 1].first) || excluded.Contains(row)) continue;
    lowest.emplace_back(key_of(row), row);
    if (lowest.size() < 2 * count) continue;
    std::ranges::nth_element(lowest, lowest.begin() + static_cast<ptrdiff_t>(count) - 1);
    lowest.resize(count);
    is_trimmed = true;
  }
  std::ranges::sort(lowest);
  std::vector<Row> rows(std::min(count, lowest.size()));
  for (size_t rank = 0; rank < rows.size(); ++rank) rows[rank] = lowest[rank].second;
  return rows;
}

}  // namespace

Row LowestIds::Find(const Column& ids, const std::shared_ptr<const VersionedRowSet>& excluded) {
  std::unique_lock lock(mutex_);
  std::shared_ptr<const Pass> pass = last_;
  lock.unlock();
  if (pass && excluded->Extends(*pass->excluded)) {
    for (const Row row : pass->rows) {
      if (!excluded->Contains(row)) return row;
    }
  }
  // So few that sorting them adds little to the pass.
  const size_t count = std::clamp<size_t>(ids.size() / 512, 8, 1024);
  pass = std::make_shared<Pass>(
      excluded,
      ids.width() == sizeof(uint64_t)
          ? LowestRows(ids.size(), *excluded, count, [&](Row row) { return UintOf(ids[row]); })
          : LowestRows(ids.size(), *excluded, count, [&](Row row) { return ids[row]; }));
  lock.lock();
  last_ = pass;
  return pass->rows.front();
}

}  // namespace farpoint
