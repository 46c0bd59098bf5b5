// How a Tree joins its segments. A join runs without a lock, while writes go on; its commit then
// deletes from the new segment whatever those writes deleted from the old ones.
#include <utility>

#include "absl/cleanup/cleanup.h"
#include "base/errors.h"
#include "server/index/merge_policy.h"
#include "server/index/segment_codec.h"
#include "server/index/tree.h"
#include "server/index/yielding.h"

namespace farpoint {
namespace {

// An idle tree rests this many times as long as its last compaction took. So a trickle of writes
// costs a tenth of a core at most, however large the tree.
constexpr int kRestFactor = 9;
constexpr std::chrono::seconds kRetryDelay{1};

// The rows of `before` that are deleted in `now`, where its segment has the given number.
std::vector<Row> DeletedSince(const Part& before, uint64_t number, const Version& now) {
  const Part* after = nullptr;
  for (size_t part = 0; part < now.snapshot.parts.size(); ++part) {
    if (now.SegmentNumber(part) == number) after = &now.snapshot.parts[part];
  }
  std::vector<Row> rows;
  if (after != nullptr && after->excluded == before.excluded) return rows;
  for (Row row = 0; row < before.segment->size(); ++row) {
    if (before.Has(row) && (after == nullptr || !after->Has(row))) rows.push_back(row);
  }
  return rows;
}

}  // namespace

// Marks some segments as being joined, so that no other merge takes them. It is made under
// merge_mutex_, and destroyed outside it.
class Tree::Claim {
 public:
  Claim(Tree& tree, const Version& version, std::span<const size_t> parts, Refinement refinement)
      : tree_(tree), inputs_{tree.metric_, {}}, refinement_(refinement) {
    for (const size_t part : parts) {
      inputs_.parts.push_back(version.snapshot.parts[part]);
      numbers_.push_back(version.SegmentNumber(part));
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

 private:
  Tree& tree_;
  Snapshot inputs_;
  std::vector<uint64_t> numbers_;
  Refinement refinement_;
};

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
  if (!claim) return false;
  const Clock::time_point start = Clock::now();
  const absl::Status status = Join(*claim, stop).status();
  const Clock::time_point end = Clock::now();

  const std::lock_guard lock(merge_mutex_);
  if (claim->refinement() == Refinement::kExact)
    next_compaction_ = end + kRestFactor * (end - start);
  if (!status.ok()) next_attempt_ = end + kRetryDelay;
  last_merge_ = status;
  RETURN_IF_ERROR(status);
  return true;
}

std::unique_ptr<Tree::Claim> Tree::ClaimDueMerge() {
  const std::lock_guard lock(merge_mutex_);
  const std::shared_ptr<const Version> version = Current();
  const Clock::time_point now = Clock::now();
  if (IsSettled(*version) || waiting_compactions_ > 0 || now < next_attempt_) return nullptr;

  std::vector<size_t> available = AllParts(version->snapshot);
  std::erase_if(available,
                [&](size_t part) { return claimed_.contains(version->SegmentNumber(part)); });
  // After a failure, as for lack of memory, try the smaller merges before the compaction again.
  const bool idle = claimed_.empty() && now - last_write_.load() >= services_.idle_delay &&
                    now >= next_compaction_;
  if (idle && last_merge_.ok())
    return std::make_unique<Claim>(*this, *version, available, Refinement::kExact);
  if (const std::vector<size_t> chosen = ChooseMerge(version->snapshot.parts, available);
      !chosen.empty()) {
    return std::make_unique<Claim>(*this, *version, chosen, Refinement::kNone);
  }
  return idle ? std::make_unique<Claim>(*this, *version, available, Refinement::kExact) : nullptr;
}

absl::StatusOr<uint64_t> Tree::Join(const Claim& claim, const StopCheck& stop) {
  const Snapshot& inputs = claim.inputs();
  ASSIGN_OR_RETURN(const auto reservation,
                   services_.memory.Reserve(JoinBytes(inputs, config_.merge_strategy)));
  Meter meter(metric_, Yielding([&] { return CheckRunning(stop); }));
  ASSIGN_OR_RETURN(std::shared_ptr<const Segment> joined,
                   JoinSegments(meter, inputs, claim.refinement(), config_.build_options()));
  evaluations_ += meter.evaluations();

  // Store the columns first and without the lock. Writers then wait only for the tree's record.
  const uint64_t uid = Current()->record.uid();
  storage::Batch columns;
  const storage::SegmentRecord record =
      EncodeSegment(metric_, *joined, uid, next_segment_++, columns);
  RETURN_IF_ERROR(services_.store.Commit(columns));
  absl::Status status = CommitJoin(claim, std::move(joined), record, stop);
  if (status.ok()) return meter.evaluations();
  services_.store.DeleteSegment(uid, record);
  return status;
}

absl::Status Tree::CommitJoin(const Claim& claim, std::shared_ptr<const Segment> joined,
                              const storage::SegmentRecord& record, const StopCheck& stop) {
  ASSIGN_OR_RETURN(const WriteLock lock, LockForWrite(stop));
  const std::shared_ptr<const Version> now = Current();
  VersionEdit edit(*now);
  auto deleted = std::make_shared<RowSet>(joined->size());
  for (size_t input = 0; input < claim.numbers().size(); ++input) {
    const Part& before = claim.inputs().parts[input];
    for (const Row row : DeletedSince(before, claim.numbers()[input], *now)) {
      if (const std::optional<Row> moved = joined->Find(before.segment->ids()[row]))
        deleted->Insert(*moved);
    }
    edit.Remove(claim.numbers()[input]);
  }
  edit.Add({services_.memory.Charge(std::move(joined)), deleted->size() > 0 ? deleted : nullptr},
           record);
  return Commit(edit);
}

}  // namespace farpoint
