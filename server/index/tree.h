#pragma once

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <functional>
#include <memory>
#include <mutex>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "server/index/admission.h"
#include "server/index/due_times.h"
#include "server/index/group_queue.h"
#include "server/index/merge_policy.h"
#include "server/index/point_write.h"
#include "server/index/receipts.h"
#include "server/index/tree_store.h"
#include "server/index/version_feed.h"
#include "server/query/order_cache.h"

namespace farpoint {

class Tree;

// What the trees of one catalog share.
struct TreeServices {
  storage::Store& store;
  MemoryBudget& memory;
  // How long a tree goes unwritten before it is compacted.
  std::chrono::milliseconds idle_delay;
  // Whether threads merge in the background. A writer that they keep waiting then merges too.
  bool has_compactor;
  // Called with each new version of a tree, which may have merges to do.
  std::function<void(std::shared_ptr<Tree>)> on_change;
};

// A named, live set of points. Thread-safe.
//
// A write or a merge builds the next Version aside, commits it to the store, and then publishes it.
// One that fails changes nothing. Writers take turns, and the writes of points that wait share
// one. Readers wait for nobody.
class Tree : public std::enable_shared_from_this<Tree> {
 public:
  // Reads the segments that `record` lists, and replays the journal. `services` must outlive the
  // tree.
  static absl::StatusOr<std::shared_ptr<Tree>> Load(const TreeServices& services, std::string name,
                                                    const storage::TreeRecord& record,
                                                    const StopCheck& stop);

  const std::string& name() const { return name_; }
  const TreeConfig& config() const { return config_; }
  const Metric& metric() const { return metric_; }
  std::shared_ptr<const Version> Current() const;
  // Current(), with what a query must leave out of it.
  PinnedVersion Pin() const;
  bool dropped() const { return dropped_; }
  // Distances evaluated by all writes and merges since the tree was loaded.
  uint64_t evaluations() const { return evaluations_; }
  // The cached orders under a filter, which may be empty.
  std::shared_ptr<OrderCache> OrdersFor(const Filter& filter) const;
  const ChangeLog& changes() const { return changes_; }
  // It also wakes its followers when the tree is dropped, or hides other points.
  VersionFeed& feed() const { return feed_; }
  // Returns whether any point is due. It may take a pass over them, which spares later queries from
  // hiding points that are gone already. It waits for no writer. Calls must not overlap.
  bool SurveyExpiries(int64_t unix_milliseconds);
  // Checks that the store still holds the tree intact.
  absl::Status VerifyStored() const { return store_.Verify(); }

  // ---- Writes, in tree_writes.cc. Those that add points wait while merges are far behind. ----

  // Holds room for a write that is about to enter the replicas' log, or fails. See Admission.
  absl::StatusOr<Reservation> Admit(PointWrite& write) const;
  absl::StatusOr<Reservation> AdmitMerge(const Version& source) const;

  // Whether a write will get an earlier reply or a refusal for its request id, and so needs no
  // room.
  bool HasReceipt(const WriteContext& context, Receipt::Kind kind) const;

  // Applies writes in order, and sets their outcomes. Each is a write of its own, but
  // all that succeed are committed at once. An upsert replaces the points that have its ids.
  //
  // `await_earlier` is called once they are built and before their turn. It waits for writes that
  // must come first, and if it fails, so do these.
  void Write(std::span<PointWrite> writes, const std::function<absl::Status()>& await_earlier = {});
  // The same for a single write.
  absl::StatusOr<Receipt> Upsert(PointTable batch, const WriteContext& context);
  absl::StatusOr<Receipt> Delete(Column ids, const WriteContext& context);
  // Takes over the current segments of another tree, which the two then share. A repeated request
  // does not look for that tree, which may be gone by then.
  absl::StatusOr<Receipt> MergeFrom(
      absl::FunctionRef<absl::StatusOr<std::shared_ptr<Tree>>()> find_source,
      const WriteContext& context);
  // Commits `removal`, which removes the tree's record. Later writes fail, and merges stop.
  absl::Status Drop(const storage::Batch& removal, const StopCheck& stop);

  // ---- Merges, in tree_merges.cc. ----

  // Joins all segments into one. Returns the distances that it evaluated.
  absl::StatusOr<uint64_t> Compact(Refinement refinement, const StopCheck& stop);
  // Does one merge or checkpoint that is due, and returns whether there was one. Calls may overlap.
  // It logs a failure itself.
  absl::StatusOr<bool> MergeOnce(const StopCheck& stop);
  // Says that the tree is being queried, so that merges leave it fewer segments for a while.
  void NoteQuery() const;
  // The number of parts in the merge that is due or under way.
  size_t MergeBacklog(const Version& version) const;
  // Whether no merge will fall due before the next write.
  bool IsSettled(const Version& version) const;
  // Whether MergeOnce() has nothing to do before the next write: no merge, and no checkpoint.
  bool IsAtRest() const { return dropped_ || (IsSettled(*Current()) && !ahead_of_checkpoint_); }

 private:
  using Clock = std::chrono::steady_clock;
  using Writes = std::span<PointWrite>;
  class Claim;

  // How often a wait looks at its StopCheck.
  static constexpr std::chrono::milliseconds kPollInterval{20};

  Tree(const TreeServices& services, std::string name, const TreeConfig& config,
       const storage::TreeRecord& record);

  absl::Status CheckRunning(const StopCheck& stop) const;
  // Calls `change` in a turn of its own.
  absl::Status InTurn(const StopCheck& stop, absl::FunctionRef<absl::Status()> change);

  // These need the turn.
  void AddPart(VersionEdit& edit, Part part);
  absl::StatusOr<uint64_t> AddSegmentOf(VersionEdit& edit, const PointTable& loose,
                                        const StopCheck& stop);
  void Amend(VersionEdit& edit, const PointTable& labels);
  absl::Status CommitCheckpoint(const Version& next, storage::Batch& batch,
                                const storage::SegmentRecord* ready = nullptr);
  // No point that it adds expires before `first_new_expiry`.
  void Publish(std::shared_ptr<const Version> next, int64_t first_new_expiry = kNever) noexcept;
  absl::Status CommitGroup(std::span<Writes* const> group);

  absl::Status Prepare(PointWrite& write, std::optional<Reservation>& memory_turn);
  absl::Status MakeRoom(PointWrite& write, std::optional<Reservation>& memory_turn);
  absl::StatusOr<size_t> ScratchOf(const PointWrite& write) const;
  absl::Status AwaitMerges(const WriteContext& context);
  bool IsFarBehind() const;
  void Complete(PointWrite& write) const;
  Admission AdmissionTo(const Version& version) const;
  Receipts NewReceipts() const;

  Workload WorkloadOf(const Version& version) const;
  bool IsIdle() const { return Clock::now() - last_write_.load() >= services_.idle_delay; }
  std::unique_ptr<Claim> ClaimDueMerge();
  absl::Status CheckRoomToJoin(const Version& version, std::span<const size_t> parts) const;
  absl::Status CheckDiskFor(const Snapshot& inputs, const TableSize& joined) const;
  // Logs a failure of background work, unless it has just done so. Needs merge_mutex_.
  void Warn(const absl::Status& outcome);
  absl::StatusOr<bool> CheckpointIfIdle(const StopCheck& stop);
  absl::StatusOr<uint64_t> Join(const Claim& claim, const StopCheck& stop);
  std::shared_ptr<const Version> WithJoined(const Claim& claim,
                                            std::shared_ptr<const Segment> joined, uint64_t number);

  const TreeServices& services_;
  const std::string name_;
  const TreeConfig config_;
  const Metric metric_;

  // A turn lasts from reading the current version to publishing the next. It comes before all
  // locks.
  GroupQueue<Writes> turns_;
  TreeStore store_;

  mutable VersionFeed feed_;
  ChangeLog changes_;
  mutable OrderCache orders_{&changes_, services_.memory.caches()};
  mutable FilterCache<OrderCache> filtered_orders_;

  mutable std::mutex current_mutex_;
  std::shared_ptr<const Version> current_;  // Guarded by current_mutex_.
  DueTimes due_times_;                      // Of that version. Guarded by current_mutex_.
  Reservation compacted_size_;              // Of that version. Only a turn changes it.

  std::mutex merge_mutex_;
  std::condition_variable merge_ended_;
  std::set<uint64_t> claimed_;         // Segments being joined. Guarded by merge_mutex_.
  int waiting_compactions_ = 0;        // Guarded by merge_mutex_.
  Clock::time_point next_compaction_;  // Guarded by merge_mutex_.
  Clock::time_point next_checkpoint_;  // Guarded by merge_mutex_.
  Clock::time_point next_attempt_;     // After a failure. Guarded by merge_mutex_.
  Clock::time_point next_warning_;     // Of a failure. Guarded by merge_mutex_.
  absl::Status last_merge_;            // Guarded by merge_mutex_.

  std::atomic<bool> dropped_ = false;
  std::atomic<bool> ahead_of_checkpoint_ = false;
  std::atomic<int64_t> hidden_until_ = 0;  // As the feed's followers were last told.
  std::atomic<uint64_t> evaluations_ = 0;
  std::atomic<Clock::time_point> last_write_ = Clock::now();
  mutable std::atomic<Clock::time_point> queried_until_;
  // The version that a caller compacted with less than exact refinement. Idle compaction skips it.
  std::atomic<uint64_t> compacted_version_ = 0;
};

absl::Status TreeNotFound(std::string_view name);

}  // namespace farpoint
