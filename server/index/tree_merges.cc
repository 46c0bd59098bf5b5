// How a Tree joins its segments. A join runs without a lock, while writes go on; its commit then
// does to the new segment whatever those writes did to the old ones.
#include <spdlog/spdlog.h>

#include <utility>

#include "absl/cleanup/cleanup.h"
#include "base/errors.h"
#include "server/column/yielding.h"
#include "server/index/merge_policy.h"
#include "server/index/tree.h"
#include "server/segment/table_builder.h"

namespace farpoint {
namespace {

// An idle tree rests this many times as long as its last compaction took. So a trickle of writes
// costs a tenth of a core at most, however large the tree.
constexpr int kRestFactor = 9;
constexpr std::chrono::seconds kRetryDelay{1};
// A smaller result of a merge stays in memory until the next checkpoint. It would soon be merged
// again, and storing it would hold up writers for a sync.
constexpr size_t kMinStoredBytes = 2 << 20;

// What writes did to the inputs of a join while it ran, in rows of its result.
struct Meanwhile {
  std::vector<Row> deleted;
  std::vector<Amendments::Amendment> amendments;

  // `now` is null if the input is gone.
  void Add(const Part& before, const Part* now, const Segment& joined) {
    const auto moved = [&](Row row) { return joined.Find(before.segment->ids()[row]).value_or(0); };
    if (now == nullptr) {
      for (const Row row : before.Rows()) deleted.push_back(moved(row));
      return;
    }
    if (now->excluded) {
      for (const Row row : now->excluded->RowsSince(before.excluded.get()))
        deleted.push_back(moved(row));
    }
    for (const Row row : now->AmendedSince(before.amended.get()))
      amendments.emplace_back(*now->amended->Find(row)).row = moved(row);
  }
};

}  // namespace

// Marks some segments as being joined, so that no other merge takes them. It is made under
// merge_mutex_, and destroyed outside it.
class Tree::Claim {
 public:
  Claim(Tree& tree, const Version& version, std::span<const size_t> parts, Refinement refinement,
        bool is_compaction = true)
      : tree_(tree),
        inputs_{tree.metric_, {}},
        refinement_(refinement),
        is_compaction_(is_compaction) {
    for (const size_t part : parts) {
      inputs_.parts.push_back(version.snapshot.parts[part]);
      numbers_.push_back(version.segment_numbers[part]);
      tree.claimed_.insert(numbers_.back());
    }
  }
  Claim(const Claim&) = delete;
  Claim& operator=(const Claim&) = delete;
  ~Claim() {
    const std::lock_guard lock(tree_.merge_mutex_);
    for (const uint64_t number : numbers_) tree_.claimed_.erase(number);
    tree_.merge_ended_.notify_all();
  }

  const Snapshot& inputs() const { return inputs_; }
  std::span<const uint64_t> numbers() const { return numbers_; }
  Refinement refinement() const { return refinement_; }
  bool is_compaction() const { return is_compaction_; }

 private:
  Tree& tree_;
  Snapshot inputs_;
  std::vector<uint64_t> numbers_;
  Refinement refinement_;
  bool is_compaction_;
};

void Tree::NoteQuery() const {
  constexpr std::chrono::seconds kMemory{20};
  // Most queries only read it, so that threads do not contend for its cache line.
  if (const Clock::time_point now = Clock::now(); queried_until_.load() < now + kMemory / 2)
    queried_until_ = now + kMemory;
}

Workload Tree::WorkloadOf(const Version& version) const {
  if (!version.is_loading) return Workload::kSteady;
  return Clock::now() < queried_until_.load() ? Workload::kQueriedLoad : Workload::kLoad;
}

size_t Tree::MergeBacklog(const Version& version) const {
  return ChooseMerge(version.snapshot.parts, AllParts(version.snapshot), WorkloadOf(version))
      .size();
}

bool Tree::IsSettled(const Version& version) const {
  return dropped_ || IsRefined(version.snapshot) ||
         (IsWhole(version.snapshot) && version.number() == compacted_version_);
}

absl::StatusOr<uint64_t> Tree::Compact(Refinement refinement, const StopCheck& stop) {
  std::unique_ptr<Claim> claim;
  {
    std::unique_lock lock(merge_mutex_);
    ++waiting_compactions_;
    const absl::Cleanup stop_waiting = [this] { --waiting_compactions_; };
    while (!claimed_.empty()) {
      RETURN_IF_ERROR(CheckRunning(stop));
      merge_ended_.wait_for(lock, kPollInterval);
    }
    const std::shared_ptr<const Version> version = Current();
    compacted_version_ = refinement == Refinement::kExact ? 0 : version->number();
    if (refinement == Refinement::kNone ? IsWhole(version->snapshot) : IsRefined(version->snapshot))
      return 0;
    claim = std::make_unique<Claim>(*this, *version, AllParts(version->snapshot), refinement);
  }
  return Join(*claim, stop);
}

absl::StatusOr<bool> Tree::MergeOnce(const StopCheck& stop) {
  const std::unique_ptr<Claim> claim = ClaimDueMerge();
  if (!claim) return CheckpointIfIdle(stop);
  const Clock::time_point start = Clock::now();
  const absl::Status status = Join(*claim, stop).status();
  const Clock::time_point end = Clock::now();

  RETURN_IF_ERROR(status.ok() ? status : CheckRunning(stop));  // That is no fault of the merge.
  const std::lock_guard lock(merge_mutex_);
  if (claim->refinement() == Refinement::kExact)
    next_compaction_ = end + kRestFactor * (end - start);
  if (!status.ok()) next_attempt_ = end + kRetryDelay;
  Warn(last_merge_ = status);
  RETURN_IF_ERROR(status);
  return true;
}

void Tree::Warn(const absl::Status& outcome) {
  constexpr std::chrono::minutes kWarningInterval{1};
  if (outcome.ok() || Clock::now() < next_warning_) return;
  next_warning_ = Clock::now() + kWarningInterval;
  spdlog::warn("cannot merge the tree {} for now: {}", Quote(name_), MessageOf(outcome));
}

// It passes over the merges for which there is no room, so that they do not hold up those that
// would make some.
std::unique_ptr<Tree::Claim> Tree::ClaimDueMerge() {
  const std::lock_guard lock(merge_mutex_);
  const std::shared_ptr<const Version> version = Current();
  const Snapshot& snapshot = version->snapshot;
  const Clock::time_point now = Clock::now();
  if (IsSettled(*version) || waiting_compactions_ > 0 || now < next_attempt_) return nullptr;

  std::vector<size_t> available = AllParts(snapshot);
  std::erase_if(available,
                [&](size_t part) { return claimed_.contains(version->segment_numbers[part]); });
  absl::Status shortage;
  const auto fits = [&](std::span<const size_t> parts) {
    const absl::Status room = CheckRoomToJoin(*version, parts);
    shortage.Update(room);
    return room.ok();
  };
  const auto compaction_of = [&](std::span<const size_t> parts) {
    return std::make_unique<Claim>(*this, *version, parts, Refinement::kExact);
  };
  // After a failure, as beside a large query, try the smaller merges before the compaction again.
  const bool idle = claimed_.empty() && IsIdle() && now >= next_compaction_;
  const bool compacts = idle && fits(available);
  if (compacts && last_merge_.ok()) return compaction_of(available);
  if (const std::vector<size_t> chosen =
          ChooseMerge(snapshot.parts, available, WorkloadOf(*version), fits);
      !chosen.empty()) {
    return std::make_unique<Claim>(*this, *version, chosen, Refinement::kNone,
                                   /*is_compaction=*/false);
  }
  if (compacts) return compaction_of(available);
  if (idle) {
    if (const std::vector<size_t> worn = ChooseMostWorn(snapshot); !worn.empty() && fits(worn))
      return compaction_of(worn);
  }
  if (!shortage.ok()) Warn(last_merge_ = shortage);
  return nullptr;
}

// By an estimate, and as if no other work were under way.
absl::Status Tree::CheckRoomToJoin(const Version& version, std::span<const size_t> parts) const {
  Snapshot inputs{metric_, {}};
  for (const size_t part : parts) inputs.parts.push_back(version.snapshot.parts[part]);
  const TableSize size = EstimateSize(inputs, version.record.tag_keys_size());
  RETURN_IF_ERROR(
      services_.memory.CheckCouldReserve(BuildBytes(metric_, size, config_.merge_strategy)));
  return CheckDiskFor(inputs, size);
}

absl::Status Tree::CheckDiskFor(const Snapshot& inputs, const TableSize& joined) const {
  if (inputs.MemoryBytes() < kMinStoredBytes) return absl::OkStatus();
  return services_.store.CheckRoom(storage::Purpose::kMerge, Segment::BytesBesideIndex(joined));
}

// Empties the journal of an idle tree, so that a start has nothing to replay, and frees the disk of
// the segments that are gone.
absl::StatusOr<bool> Tree::CheckpointIfIdle(const StopCheck& stop) {
  if (!ahead_of_checkpoint_ || !IsIdle()) return false;
  {
    const std::lock_guard lock(merge_mutex_);
    if (!claimed_.empty() || Clock::now() < next_checkpoint_) return false;
    next_checkpoint_ = Clock::now() + kRetryDelay;
  }
  storage::Batch batch;
  absl::Status status = InTurn(stop, [&] { return CommitCheckpoint(*Current(), batch); });
  if (status.ok()) return true;
  RETURN_IF_ERROR(CheckRunning(stop));
  const std::lock_guard lock(merge_mutex_);
  Warn(status);
  return status;
}

absl::StatusOr<uint64_t> Tree::Join(const Claim& claim, const StopCheck& stop) {
  const Snapshot& inputs = claim.inputs();
  std::optional<Yielding> yielding(std::in_place);
  const TableSize size = SizeOf(inputs);
  RETURN_IF_ERROR(CheckDiskFor(inputs, size));
  ASSIGN_OR_RETURN(Reservation room, services_.memory.ReserveForUpkeep(
                                         BuildBytes(metric_, size, config_.merge_strategy)));
  Meter meter(metric_, [&] { return CheckRunning(stop); });
  const bool is_stored = inputs.MemoryBytes() >= kMinStoredBytes || claim.is_compaction();
  BuildOptions options = config_.build_options();
  options.is_short_lived = !is_stored;
  ASSIGN_OR_RETURN(std::shared_ptr<const Segment> joined,
                   JoinSegments(meter, inputs, claim.refinement(), options));
  yielding.reset();  // Writers wait for what follows.
  evaluations_ += meter.evaluations();
  joined = services_.memory.Charge(std::move(joined));
  room = {};

  // Store the columns first, outside the turn. Writers then wait only for the checkpoint's record.
  const uint64_t number = store_.NewNumber();
  std::optional<storage::SegmentRecord> stored;
  if (is_stored) {
    ASSIGN_OR_RETURN(stored, store_.StoreColumns(*joined, number));
  }
  absl::Status status = InTurn(stop, [&] {
    std::shared_ptr<const Version> next = WithJoined(claim, std::move(joined), number);
    if (stored) {
      storage::Batch batch;
      RETURN_IF_ERROR(CommitCheckpoint(*next, batch, &*stored));
    } else {
      ahead_of_checkpoint_ = true;
    }
    Publish(std::move(next));
    return absl::OkStatus();
  });
  if (status.ok()) return meter.evaluations();
  if (stored) store_.Abandon(*stored);
  return status;
}

// The current version, with `joined` in place of the claimed segments. Needs the turn.
std::shared_ptr<const Version> Tree::WithJoined(const Claim& claim,
                                                std::shared_ptr<const Segment> joined,
                                                uint64_t number) {
  const std::shared_ptr<const Version> now = Current();
  VersionEdit edit(*now);
  Meanwhile meanwhile;
  for (size_t input = 0; input < claim.numbers().size(); ++input) {
    const size_t at = std::ranges::find(now->segment_numbers, claim.numbers()[input]) -
                      now->segment_numbers.begin();
    meanwhile.Add(claim.inputs().parts[input],
                  at < now->snapshot.parts.size() ? &now->snapshot.parts[at] : nullptr, *joined);
    edit.Remove(claim.numbers()[input]);
  }
  Part part{std::move(joined)};
  part.Exclude(meanwhile.deleted);
  part.Amend(meanwhile.amendments);
  edit.Add(std::move(part), number);
  return std::move(edit).Finish(config_);
}

}  // namespace farpoint
