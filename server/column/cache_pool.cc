#include "server/column/cache_pool.h"

#include <cstdint>

namespace farpoint {

CachePool& CachePool::Unbounded() {
  static auto* const pool = new CachePool([] { return SIZE_MAX; });
  return *pool;
}

std::optional<Reservation> CachePool::TryReserve(size_t bytes) {
  if (bytes > capacity_()) return std::nullopt;
  Reservation reservation(bytes_, bytes);
  if (!Shrink()) return std::nullopt;
  return reservation;
}

Reservation CachePool::Reserve(size_t bytes) {
  Reservation reservation(bytes_, bytes);
  Shrink();
  return reservation;
}

bool CachePool::Shrink() {
  while (bytes_ > capacity_()) {
    std::unique_lock lock(mutex_);
    if (owners_.empty()) return false;
    const auto owner = owners_.front().lock();
    owners_.pop_front();
    lock.unlock();
    if (owner) owner->reset();
  }
  return true;
}

void CachePool::Track(Owner owner) {
  const std::lock_guard lock(mutex_);
  owners_.push_back(std::move(owner));
  if (owners_.size() < next_sweep_) return;
  std::erase_if(owners_, [](const Owner& each) { return each.expired(); });
  next_sweep_ = 2 * owners_.size() + 64;
}

}  // namespace farpoint
