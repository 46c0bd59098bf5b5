#pragma once

#include <condition_variable>
#include <map>
#include <mutex>
#include <thread>

#include "server/api/worker_pool.h"
#include "server/cluster/apply.h"
#include "server/cluster/backlog.h"
#include "server/cluster/log.h"
#include "server/cluster/progress.h"
#include "server/index/group_queue.h"

namespace farpoint::cluster {

struct ReplicaStatus {
  uint64_t applied = 0;  // The newest message that is, though some before it may not be.
  uint64_t lag = 0;      // Messages in the log from the oldest that is not, as far as is known.
  bool reaches_log = true;
  bool stopped = false;    // It cannot follow this log, store what it reads, or reconnect.
  bool has_gap = false;    // It has stopped only because the log was trimmed past it.
  uint64_t backed_up = 0;  // Its last backup needs the log from this message on.
  uint64_t log_bytes = 0;
  bool log_is_full = false;
};

// Applies the log to a catalog, and appends writes to it. Thread-safe.
//
// One thread reads the log into a Backlog, and workers apply that, each to another tree. So a slow
// write holds up only its own tree.
//
// The reading thread also asks the broker for the log's end several times a second. The answer is a
// *lease*: for kLease, the replica may take its trees for the ones that their names stand for. In
// return, no replica reports a tree created until kLease after the last drop.
class Replica final : public WriteLog {
 public:
  // The catalog's store must have joined the log. After a backup, all but `messages_kept` of the
  // messages that it covers go. The log and the catalog must outlive the replica.
  static absl::StatusOr<std::unique_ptr<Replica>> Start(const Log& log, Catalog& catalog,
                                                        uint64_t messages_kept);
  ~Replica() override;

  absl::Status CatchUp(const std::string& tree, const StopCheck& stop) override;
  absl::Status CatchUpLoosely(const std::string& tree, const StopCheck& stop) override;
  void AwaitBriefly() override;
  absl::Status CatchUpAll(const StopCheck& stop) { return CatchUp(kAllLanes, stop); }
  absl::StatusOr<storage::Position> StorePosition() override;
  void BackedUp(const storage::Position& position) override;
  // In replica_writes.cc.
  absl::Status Append(const std::string& tree, const google::protobuf::Message& request,
                      const StopCheck& stop, google::protobuf::Message& response) override;
  Outcomes AppendPoints(std::span<const PointRequest> requests, const StopCheck& stop) override;

  const std::string& log_id() const { return log_id_; }
  ReplicaStatus Status() const;

 private:
  using Clock = std::chrono::steady_clock;

  static constexpr std::chrono::milliseconds kLease{500};
  static constexpr uint64_t kReading = 0;  // The reader's key among the failures.
  static constexpr const char* kAllLanes = "(all)";

  struct Lease {
    Clock::time_point ends;
    // It ends with this connection, since a broker that restarts can lose messages.
    std::optional<uint64_t> connection;
    uint64_t last = 0;  // It holds for a tree once this message is applied to that.
  };
  // Why some work has failed at each attempt since a time.
  struct Failure {
    absl::Status error;
    Clock::time_point since;
  };
  // One caller's share of a log entry.
  struct Submission {
    std::span<const PointRequest> requests;
    const StopCheck& stop;
    Outcomes outcomes;
  };
  using Submissions = GroupQueue<Submission>;

  Replica(const Log& log, Catalog& catalog, const Progress& progress, uint64_t messages_kept);

  // In replica_following.cc: the reading thread. With `damage`, it reads nothing, and only keeps
  // track of the lag.
  void Follow(const Subscription& notifications, const absl::Status& damage);
  // Reads the next messages, and returns whether there were any.
  absl::StatusOr<bool> Advance();
  absl::Status ReadAhead(std::vector<Change>& changes, storage::Position& reached);
  void ForgetTreePositions();
  void LetMessagesGather();
  std::chrono::milliseconds PauseAfter(bool advanced) const;
  void ReadNotifications(const Subscription& notifications, std::chrono::milliseconds wait);

  // A worker.
  void ApplyReady();
  std::optional<std::vector<Applied>> ApplyUntilDone(std::span<const Change* const> changes,
                                                     const StopCheck& stop);

  // Returns the log's last message.
  absl::StatusOr<uint64_t> RenewLease();
  absl::Status CheckNotStopped() const;
  absl::Status Await(const std::string& lane, uint64_t sequence, const StopCheck& stop);
  absl::Status CheckRunning() const;

  // These need mutex_.
  void StartWorkers();
  void Finish(std::span<const Change* const> changes, std::vector<Applied> applied);
  void NoteOutcome(uint64_t work, const absl::Status& outcome);
  const Failure& WorstFailure() const;
  bool IsStuck() const;
  const storage::Position& AppliedPosition() const;

  std::shared_ptr<Submissions> SubmissionsTo(const std::string& tree);
  absl::StatusOr<Applied> AppendEntry(const std::string& tree, LogEntry& entry,
                                      const StopCheck& stop);
  void AppendGroup(std::span<Submission* const> group);

  const Log& log_;
  Catalog& catalog_;
  const std::string log_id_;
  const uint64_t messages_kept_;
  std::stop_source stop_;

  // Used by the reading thread alone.
  LogReader reader_;
  absl::Status unreadable_;  // The entry at which it has stopped for good.
  Clock::time_point next_check_;
  Clock::time_point next_forgetting_;

  std::mutex storing_mutex_;  // Comes before mutex_.
  storage::Position stored_;  // Progress::all, as the store has it. Guarded by storing_mutex_.

  mutable std::mutex mutex_;  // Guards all below.
  std::condition_variable advanced_;
  std::condition_variable awaited_;
  Backlog backlog_;
  Reservation backlog_room_;
  size_t unstarted_workers_ = 0;
  std::map<std::string, uint64_t> tree_positions_;  // As Progress::trees, or later.
  uint64_t newest_applied_;
  storage::Position read_;  // The reader's position, and what it needs.
  storage::Position needed_;
  uint64_t last_ = 0;                   // The newest message that is known to be in the log.
  uint64_t last_awaited_ = 0;           // The newest that a caller has waited for.
  uint64_t last_awaited_for_tree_ = 0;  // The same, of callers who need just one tree.
  uint64_t log_bytes_ = 0;
  uint64_t backed_up_ = 0;
  // By the sequence number of the change that fails, or kReading.
  std::map<uint64_t, Failure> failures_;
  bool has_diverged_ = false;  // Whether it has ever stopped for another cause than a gap.
  Lease lease_;
  Clock::time_point last_drop_ = Clock::now();  // One may have come just before the start.
  std::map<std::string, std::optional<Applied>> own_writes_;       // By entry id, while they wait.
  std::map<std::string, std::weak_ptr<Submissions>> submissions_;  // By tree.

  std::unique_ptr<WorkerPool> workers_ = std::make_unique<WorkerPool>(/*max_threads=*/64);
  std::jthread follower_;
};

}  // namespace farpoint::cluster
