#include "server/index/version_feed.h"

#include <algorithm>
#include <utility>
#include <vector>

namespace farpoint {

VersionFeed::Follower::Follower(VersionFeed& feed, std::function<void()> wake)
    : feed_(feed), wake_(std::move(wake)) {
  const std::lock_guard lock(feed_.mutex_);
  place_ = feed_.busy_.insert(feed_.busy_.end(), this);
}

VersionFeed::Follower::~Follower() {
  std::deque<Entry> unwanted;  // Freed outside the lock.
  const std::lock_guard lock(feed_.mutex_);
  (is_waiting_ ? feed_.waiting_ : feed_.busy_).erase(place_);
  if (feed_.waiting_.empty() && feed_.busy_.empty()) unwanted.swap(feed_.recent_);
}

std::shared_ptr<const Version> VersionFeed::Follower::Next(uint64_t number) {
  const std::lock_guard lock(feed_.mutex_);
  const std::deque<Entry>& recent = feed_.recent_;
  if (!recent.empty() && recent.back().version->number() > number) {
    const auto next = std::ranges::find(recent, number, &Entry::earlier_number);
    return (next == recent.end() ? recent.back() : *next).version;
  }
  if (!std::exchange(is_waiting_, true))
    feed_.waiting_.splice(feed_.waiting_.end(), feed_.busy_, place_);
  return nullptr;
}

void VersionFeed::Publish(std::shared_ptr<const Version> version) {
  constexpr size_t kMaxVersions = 64;
  constexpr std::chrono::milliseconds kMaxAge{500};
  std::vector<Entry> unwanted;
  std::unique_lock lock(mutex_);
  const uint64_t earlier_number = std::exchange(last_number_, version->number());
  if (waiting_.empty() && busy_.empty()) return;
  const Clock::time_point now = Clock::now();
  if (last_number_ != earlier_number) {
    recent_.push_back({std::move(version), earlier_number, now});
  } else if (!recent_.empty()) {
    recent_.back().version.swap(version);  // After a merge, this frees the old segments.
  }
  while (recent_.size() > kMaxVersions || (recent_.size() > 1 && now - recent_[0].time > kMaxAge)) {
    unwanted.push_back(std::move(recent_.front()));
    recent_.pop_front();
  }
  const bool is_news = last_number_ != earlier_number;
  lock.unlock();
  if (is_news) WakeAll();
}

void VersionFeed::WakeAll() {
  const std::lock_guard lock(mutex_);
  for (Follower* follower : waiting_) {
    follower->is_waiting_ = false;
    follower->wake_();
  }
  busy_.splice(busy_.end(), waiting_);
}

}  // namespace farpoint
