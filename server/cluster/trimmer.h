#pragma once

#include <atomic>
#include <chrono>
#include <map>
#include <thread>

#include "server/cluster/replica.h"

namespace farpoint::cluster {

// Keeps the log within a size, on a thread of its own. Each replica has one.
//
// Replicas announce what their disks hold. A message goes only once two of them hold it, or a
// backup does, so that no write is lost with one disk. A third replica that is up is waited for
// too, until the log is far too large or the brokers are full. It then needs a checkpoint.
class Trimmer {
 public:
  // With a `max_bytes` of 0, the log may be as large as the store, which is when a checkpoint gets
  // cheaper than a replay. The arguments must outlive it.
  static absl::StatusOr<std::unique_ptr<Trimmer>> Start(const Log& log, Replica& replica,
                                                        storage::Store& store, uint64_t max_bytes);

  // Whether another replica has been heard from lately.
  bool has_peer() const { return has_peer_; }

 private:
  using Clock = std::chrono::steady_clock;
  struct Peer {
    uint64_t first_needed;
    Clock::time_point heard;
  };

  Trimmer(const Log& log, Replica& replica, storage::Store& store, uint64_t max_bytes)
      : log_(log), replica_(replica), store_(store), max_bytes_(max_bytes) {}

  std::string Subject() const { return log_.broker().Subject("holding"); }
  void Listen(const Subscription& announcements, const std::stop_token& stop);
  absl::Status AnnounceAndTrim();
  uint64_t FirstKept(uint64_t own_need, uint64_t backed_up, bool waits_for_all) const;

  const Log& log_;
  Replica& replica_;
  storage::Store& store_;
  const uint64_t max_bytes_;
  const std::string id_ = NewToken();
  std::atomic<bool> has_peer_ = false;

  // Used by the thread alone.
  std::map<std::string, Peer> peers_;
  uint64_t bytes_that_fit_ = UINT64_MAX;  // Known once the brokers have been full.
  bool was_full_ = false;
  Clock::time_point next_warning_;

  std::jthread thread_;
};

}  // namespace farpoint::cluster
