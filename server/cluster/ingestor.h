#pragma once

#include <atomic>
#include <thread>

#include "server/api/api.h"
#include "server/cluster/broker.h"

namespace farpoint::cluster {

// Writes the batches that producers publish to PREFIX.points.TREE, in order and each once, on a
// thread of its own. A message's number is stored with its points, so one that the broker delivers
// again changes nothing. The messages that wait are committed as one group. One that can never be
// written goes to PREFIX.rejected.TREE.
class Ingestor {
 public:
  // The arguments must outlive it.
  Ingestor(const Broker& broker, const Api& api);

  uint64_t applied() const { return applied_; }
  uint64_t rejected() const { return rejected_; }

 private:
  // Takes messages until the first error, which it returns.
  absl::Status Consume(const StopCheck& stop);
  absl::StatusOr<std::string> EnsureStream(const std::string& name, bool work_queue) const;
  absl::Status Take(const std::string& stream_id, const Message& message, const StopCheck& stop);
  std::vector<Message> WithFollowers(const Message& first) const;
  std::string TreeOf(const Message& message) const;
  void RemoveBefore(const Message& last) const;
  absl::Status DeadLetter(const std::string& id, const std::string& tree, const Message& message,
                          const absl::Status& reason);

  const Broker& broker_;
  const Api& api_;
  std::string logged_error_;  // So that an error that lasts is logged once.
  std::atomic<uint64_t> applied_ = 0;
  std::atomic<uint64_t> rejected_ = 0;
  std::jthread thread_;
};

}  // namespace farpoint::cluster
