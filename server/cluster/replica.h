#pragma once

#include <atomic>
#include <condition_variable>
#include <map>
#include <mutex>
#include <thread>

#include "server/cluster/apply.h"
#include "server/cluster/log.h"
#include "server/index/group_queue.h"

namespace farpoint::cluster {

struct ReplicaStatus {
  uint64_t applied = 0;
  uint64_t lag = 0;  // Messages that are known to be in the log, and are yet to be applied.
  bool reaches_log = true;
  bool stopped = false;  // It cannot follow this log, store what it reads, or reconnect.
};

// Applies the log to a catalog, in order and on a thread of its own, and appends writes to it.
// Thread-safe.
//
// That thread also asks the broker for the log's end several times a second. The answer is a
// *lease*: for kLease, the replica may take its trees for the ones that their names stand for. In
// return, no replica reports a tree created until kLease after the last drop.
class Replica final : public WriteLog {
 public:
  // The catalog's store must have joined the log. After a backup, all but `messages_kept` of the
  // messages that it covers go. The log and the catalog must outlive the replica.
  static absl::StatusOr<std::unique_ptr<Replica>> Start(const Log& log, Catalog& catalog,
                                                        uint64_t messages_kept);

  absl::Status CatchUp(const StopCheck& stop) override;
  absl::Status CatchUpLoosely(const StopCheck& stop) override;
  // In replica_writes.cc.
  absl::Status Append(const google::protobuf::Message& request, const StopCheck& stop,
                      google::protobuf::Message& response) override;
  Outcomes AppendPoints(std::span<const PointRequest> requests, const StopCheck& stop) override;
  void BackedUp(const storage::Position& position) override;

  const std::string& log_id() const { return log_id_; }
  ReplicaStatus Status() const;

 private:
  using Clock = std::chrono::steady_clock;

  static constexpr std::chrono::milliseconds kLease{500};
  // Small writes share a log entry of up to this many bytes, and so many are applied at once.
  static constexpr size_t kGroupBytes = 256 << 10;

  struct Lease {
    Clock::time_point ends;
    std::optional<uint64_t>
        connection;     // It ends with that, since a broker that restarts can lose messages.
    uint64_t last = 0;  // It holds once this message is applied.
  };
  // One caller's share of a log entry.
  struct Submission {
    std::span<const PointRequest> requests;
    const StopCheck& stop;
    Outcomes outcomes;
  };

  Replica(const Log& log, Catalog& catalog, const storage::Position& position,
          uint64_t messages_kept);

  // The following thread. With `damage`, it applies nothing, and only keeps track of the lag.
  void Follow(const Subscription& notifications, const absl::Status& damage,
              const std::stop_token& token);
  // Applies the next messages, and returns whether there were any.
  absl::StatusOr<bool> Advance(const StopCheck& stop);
  absl::Status ReadAhead();
  void LetMessagesGather();
  std::chrono::milliseconds PauseAfter(bool advanced) const;
  void ReadNotifications(const Subscription& notifications, std::chrono::milliseconds wait);
  // Returns the log's last message.
  absl::StatusOr<uint64_t> RenewLease();
  void SetError(const absl::Status& error);
  bool IsStuck() const;
  absl::Status CheckNotStopped() const;
  void NoteLast(uint64_t sequence);
  storage::Position Position() const;
  absl::Status Await(uint64_t sequence, const StopCheck& stop);

  absl::StatusOr<Applied> AppendEntry(LogEntry& entry, const StopCheck& stop);
  void AppendGroup(std::span<Submission* const> group);

  const Log& log_;
  Catalog& catalog_;
  const std::string log_id_;
  const uint64_t messages_kept_;
  GroupQueue<Submission> submissions_{kGroupBytes};

  // Used by the following thread alone.
  LogReader reader_;
  std::vector<LogReader::Step> pending_;
  Clock::time_point next_check_;

  mutable std::mutex mutex_;  // Guards all below.
  std::condition_variable advanced_;
  std::condition_variable awaited_;
  storage::Position position_;
  uint64_t last_ = 0;          // The newest message that is known to be in the log.
  uint64_t last_awaited_ = 0;  // The newest that a caller has waited for.
  absl::Status error_;         // Why the last attempt to advance failed.
  Clock::time_point failing_since_;
  Lease lease_;
  Clock::time_point last_drop_ = Clock::now();  // One may have come just before the start.
  std::map<std::string, std::optional<Applied>> own_writes_;  // By entry id, while they wait.

  std::jthread follower_;  // Last, so that it stops first.
};

}  // namespace farpoint::cluster
