#include "server/query/change_log.h"

#include <algorithm>

namespace farpoint {

void ChangeLog::Record(uint64_t version, std::span<const Column* const> ids,
                       size_t capacity) noexcept {
  size_t count = 0;
  for (const Column* column : ids) count += column->size();
  if (count > capacity) return Reset(version);
  const std::lock_guard lock(mutex_);
  for (const Column* column : ids) {
    for (Row row = 0; row < column->size(); ++row)
      changes_.push_back({version, std::string((*column)[row])});
  }
  for (; changes_.size() > capacity; changes_.pop_front())
    complete_after_ = changes_.front().version;
}

void ChangeLog::Reset(uint64_t version) {
  const std::lock_guard lock(mutex_);
  changes_.clear();
  complete_after_ = version;
}

bool ChangeLog::Reaches(uint64_t version) const {
  const std::lock_guard lock(mutex_);
  return version >= complete_after_;
}

std::optional<std::vector<std::string>> ChangeLog::Between(uint64_t a, uint64_t b,
                                                           size_t most) const {
  std::vector<std::string> ids;
  if (a == b) return ids;
  const std::lock_guard lock(mutex_);
  const auto first = std::ranges::upper_bound(changes_, std::min(a, b), {}, &Change::version);
  const auto last = std::ranges::upper_bound(changes_, std::max(a, b), {}, &Change::version);
  if (std::min(a, b) < complete_after_ || static_cast<size_t>(last - first) > most)
    return std::nullopt;
  for (auto change = first; change != last; ++change) ids.push_back(change->id);
  return ids;
}

}  // namespace farpoint
