#include "server/greedy/cell_queue.h"

#include <algorithm>
#include <cmath>

namespace farpoint {
namespace {

QueuedCell TakeLast(std::vector<QueuedCell>& entries) {
  const QueuedCell last = entries.back();
  entries.pop_back();
  return last;
}

}  // namespace

std::optional<QueuedCell> ExactQueue::Pop() {
  if (heap_.empty()) return std::nullopt;
  const QueuedCell top = heap_.top();
  heap_.pop();
  return top;
}

BucketQueue::BucketQueue(double ratio, uint32_t bucket_count)
    : levels_per_doubling_(1 / std::log2(ratio)), buckets_(bucket_count) {}

int64_t BucketQueue::LevelOf(double radius) const {
  return static_cast<int64_t>(std::floor(std::log2(radius) * levels_per_doubling_));
}

void BucketQueue::Push(const QueuedCell& entry) {
  const int64_t level = LevelOf(entry.radius);
  if (!top_level_) top_level_ = level;
  const auto depth = static_cast<size_t>(std::max<int64_t>(*top_level_ - level, 0));
  if (depth >= buckets_.size()) {
    backburner_.push_back(entry);
    return;
  }
  buckets_[(top_bucket_ + depth) % buckets_.size()].push_back(entry);
  ++bucketed_;
}

std::optional<QueuedCell> BucketQueue::Pop() {
  if (bucketed_ == 0 || !top_level_) {
    if (backburner_.empty()) return std::nullopt;
    top_level_ = LevelOf(backburner_.back().radius);
    return TakeLast(backburner_);
  }
  while (buckets_[top_bucket_].empty()) {
    top_bucket_ = (top_bucket_ + 1) % buckets_.size();
    --*top_level_;
  }
  --bucketed_;
  // The newest entry lies near the last insertion, and so in the processor's cache.
  return TakeLast(buckets_[top_bucket_]);
}

bool BucketQueue::IsOnBackburner(CellId cell) const {
  return std::ranges::find(backburner_, cell, &QueuedCell::cell) != backburner_.end();
}

}  // namespace farpoint
