#pragma once

#include <chrono>
#include <deque>
#include <functional>
#include <list>
#include <memory>
#include <mutex>

#include "server/index/version.h"

namespace farpoint {

// Hands a tree's versions to those who follow it, one after another. It keeps only the last few, so
// a follower who lags skips ahead, and holds up neither writers nor memory. Thread-safe.
class VersionFeed {
 public:
  // Its feed must outlive it.
  class Follower {
   public:
    // `wake` is called once there is news after Next() found none. It must be quick, and must not
    // call the feed.
    Follower(VersionFeed& feed, std::function<void()> wake);
    Follower(const Follower&) = delete;
    Follower& operator=(const Follower&) = delete;
    ~Follower();

    // The version that follows the one of this number, or else the newest, or null.
    std::shared_ptr<const Version> Next(uint64_t number);

   private:
    friend class VersionFeed;

    VersionFeed& feed_;
    std::function<void()> wake_;
    std::list<Follower*>::iterator place_;
    bool is_waiting_ = false;  // Guarded by the feed's mutex.
  };

  void Publish(std::shared_ptr<const Version> version);
  // Wakes all who wait, for news other than a version.
  void WakeAll();

 private:
  using Clock = std::chrono::steady_clock;
  struct Entry {
    std::shared_ptr<const Version> version;
    uint64_t earlier_number;  // Of the version before it.
    Clock::time_point time;
  };

  std::mutex mutex_;          // Guards all below.
  std::deque<Entry> recent_;  // Empty while nobody follows.
  uint64_t last_number_ = 0;
  std::list<Follower*> waiting_;
  std::list<Follower*> busy_;
};

}  // namespace farpoint
