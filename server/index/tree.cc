// How a Tree is loaded, and how its versions follow one another.
#include "server/index/tree.h"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "base/errors.h"
#include "server/segment/table_builder.h"

namespace farpoint {

namespace {

// A group of writes is full at this many bytes of points, ids and tags, which bounds the time of a
// turn.
constexpr size_t kFullGroupBytes = 256 << 10;

}  // namespace

absl::Status TreeNotFound(std::string_view name) {
  return Error(kTreeNotFound, fmt::format("there is no tree named {}", Quote(name)),
               {{"tree", std::string(name)}});
}

Tree::Tree(const TreeServices& services, std::string name, const TreeConfig& config,
           const storage::TreeRecord& record)
    : services_(services),
      name_(std::move(name)),
      config_(config),
      metric_(config.space),
      turns_(kFullGroupBytes),
      store_(services.store, name_, config_, record) {}

absl::StatusOr<std::shared_ptr<Tree>> Tree::Load(const TreeServices& services, std::string name,
                                                 const storage::TreeRecord& record,
                                                 const StopCheck& stop) {
  ASSIGN_OR_RETURN(const TreeConfig config, Decode(record.config()));
  std::shared_ptr<Tree> tree(new Tree(services, std::move(name), config, record));
  VersionEdit edit({{tree->metric_, {}}, {}, record});
  edit.record().clear_segments();
  RETURN_IF_ERROR(tree->store_.LoadCheckpoint(edit, services.memory, stop));
  ASSIGN_OR_RETURN(const std::vector<Changes> journal, tree->store_.LoadJournal(edit));
  RETURN_IF_ERROR(tree->AddSegmentOf(edit, edit.TakeLoose(config), stop).status());
  tree->Amend(edit, edit.TakeLabels(config));
  tree->ahead_of_checkpoint_ = !journal.empty();
  tree->current_ = std::move(edit).Finish(config);
  tree->due_times_.NoteAdded(tree->current_->snapshot.first_expiry());
  tree->compacted_size_ = services.memory.CountCompacted(tree->current_->joined_bytes);
  tree->feed_.Publish(tree->current_);
  return tree;
}

std::shared_ptr<const Version> Tree::Current() const {
  const std::lock_guard lock(current_mutex_);
  return current_;
}

PinnedVersion Tree::Pin() const {
  const std::lock_guard lock(current_mutex_);
  const bool expires = due_times_.earliest() != kNever;
  return {current_, expires ? due_times_.HiddenUntil(UnixMilliseconds()) : 0};
}

std::shared_ptr<OrderCache> Tree::OrdersFor(const Filter& filter) const {
  if (filter.empty()) return {shared_from_this(), &orders_};
  CachePool& caches = services_.memory.caches();
  return filtered_orders_.Get(filter, caches,
                              [&] { return std::make_shared<OrderCache>(&changes_, caches); });
}

bool Tree::SurveyExpiries(int64_t unix_milliseconds) {
  std::shared_ptr<const Version> version;  // It is freed outside the lock.
  std::unique_lock lock(current_mutex_);
  if (due_times_.earliest() <= unix_milliseconds) {
    version = current_;
    due_times_.BeginSurvey();
    lock.unlock();
    const DueTimes::Survey survey = DueTimes::Take(version->snapshot, unix_milliseconds);
    lock.lock();
    due_times_.EndSurvey(survey);
  }
  const bool has_due = due_times_.earliest() <= unix_milliseconds;
  const int64_t hidden_until = due_times_.HiddenUntil(unix_milliseconds);
  lock.unlock();
  if (hidden_until_.exchange(hidden_until) != hidden_until) feed_.WakeAll();
  return has_due;
}

absl::Status Tree::Drop(const storage::Batch& removal, const StopCheck& stop) {
  return InTurn(stop, [&] {
    RETURN_IF_ERROR(services_.store.Commit(removal));
    dropped_ = true;
    compacted_size_ = {};
    feed_.WakeAll();
    store_.DeleteAll();
    return absl::OkStatus();
  });
}

absl::Status Tree::CheckRunning(const StopCheck& stop) const {
  if (dropped_) return TreeNotFound(name_);
  return stop ? stop() : absl::OkStatus();
}

absl::Status Tree::InTurn(const StopCheck& stop, absl::FunctionRef<absl::Status()> change) {
  return turns_.RunAlone(stop, [&] {
    RETURN_IF_ERROR(CheckRunning(stop));
    return change();
  });
}

void Tree::AddPart(VersionEdit& edit, Part part) { edit.Add(std::move(part), store_.NewNumber()); }

// Builds loose points into a segment, together with the tree's tail if it has one. Returns the
// distances that this took.
absl::StatusOr<uint64_t> Tree::AddSegmentOf(VersionEdit& edit, const PointTable& loose,
                                            const StopCheck& stop) {
  if (loose.size() == 0) return 0;
  std::optional<PointTable> both;
  if (const std::optional<Part> tail = edit.TakeTail(loose.size())) {
    std::vector<LabeledPoint> points;
    points.reserve(tail->size() + loose.size());
    for (const Row row : tail->Rows()) points.push_back(tail->At(row));
    for (Row row = 0; row < loose.size(); ++row) points.push_back({loose.points[row], &loose, row});
    both = TableOf(points, config_.NewTable());
  }
  Meter meter(metric_, stop);
  BuildOptions options = config_.build_options();
  options.is_short_lived = true;
  ASSIGN_OR_RETURN(std::shared_ptr<Segment> segment,
                   BuildSegment(meter, both ? *both : loose, options));
  AddPart(edit, {services_.memory.Charge(std::move(segment))});
  evaluations_ += meter.evaluations();
  return meter.evaluations();
}

void Tree::Amend(VersionEdit& edit, const PointTable& labels) {
  if (!labels.ids.empty()) edit.Amend(services_.memory.Charge(labels));
}

absl::Status Tree::CommitCheckpoint(const Version& next, storage::Batch& batch,
                                    const storage::SegmentRecord* ready) {
  RETURN_IF_ERROR(store_.CommitCheckpoint(next, batch, ready));
  ahead_of_checkpoint_ = false;
  return absl::OkStatus();
}

void Tree::Publish(std::shared_ptr<const Version> next, int64_t first_new_expiry) noexcept {
  compacted_size_ = services_.memory.CountCompacted(next->joined_bytes);
  std::shared_ptr<const Version> old = next;  // It is freed outside the lock.
  {
    const std::lock_guard lock(current_mutex_);
    current_.swap(old);
    due_times_.NoteAdded(first_new_expiry);
  }
  feed_.Publish(std::move(next));
  services_.on_change(shared_from_this());
}

}  // namespace farpoint
