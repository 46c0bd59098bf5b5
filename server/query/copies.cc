#include "server/query/copies.h"

#include <algorithm>
#include <iterator>

#include "server/planner/planner.h"

namespace farpoint {

namespace {

// Finds the k nearest copies in one part.
class CopySearch {
 public:
  CopySearch(Meter& meter, const Snapshot& snapshot, uint32_t part, std::span<const Point> queries,
             const SearchOptions& options)
      : meter_(meter),
        snapshot_(snapshot),
        part_(part),
        queries_(queries),
        options_(options),
        index_(snapshot.parts[part].segment->copies()->index()) {
    if (index_->size() <= kFewGroups) return;
    first_groups_.resize(queries.size());
    FindGroups(queries, {kFirstCount, options.max_distance}, first_groups_);
  }

  // Returns at least those within `reach` of a query, sorted. They are valid until the next call.
  const std::vector<Neighbor>& Run(size_t query, double reach) {
    if (first_groups_.empty()) {
      MeasureGroups(queries_[query]);
      Expand(reach);
      return copies_;
    }
    groups_.swap(first_groups_[query]);
    for (size_t count = kFirstCount;
         !Expand(reach) && groups_.size() == count && !meter_.ShouldStop();)
      FindGroups(queries_.subspan(query, 1), {count *= 4, reach}, {&groups_, 1});
    return copies_;
  }

 private:
  static constexpr Row kFewGroups = 8;  // So many are quicker to measure than to search.
  // One group mostly suffices, and a second shows that it does.
  static constexpr size_t kFirstCount = 2;

  void FindGroups(std::span<const Point> queries, const SearchOptions& options,
                  std::span<std::vector<Neighbor>> found) {
    RouteFor(snapshot_.metric)
        .Search(meter_, {snapshot_.metric, {{index_}}}, queries, options, found);
  }

  void MeasureGroups(Point query) {
    groups_.clear();
    for (Row row = 0; row < index_->size(); ++row)
      groups_.push_back({meter_.Distance(query, index_->points()[row]), {0, row}});
    std::ranges::sort(groups_, {}, &Neighbor::distance);
  }

  // Lists the groups' copies. Returns whether it came to a group that is not wanted.
  bool Expand(double reach) {
    copies_.clear();
    for (const auto& [distance, group] : groups_) {
      if (distance > (copies_.size() == options_.k ? copies_.back().distance : reach)) return true;
      const auto before = std::ssize(copies_);
      AppendFirstCopies(snapshot_, part_, UintOf(index_->ids()[group.row]), distance, options_.k,
                        options_.test, copies_);
      if (before > 0 && copies_[before - 1].distance == distance)
        std::inplace_merge(copies_.begin(), copies_.begin() + before, copies_.end(),
                           Nearer{snapshot_});
      copies_.resize(std::min(copies_.size(), options_.k));
    }
    return false;
  }

  Meter& meter_;
  const Snapshot& snapshot_;
  const uint32_t part_;
  const std::span<const Point> queries_;
  const SearchOptions& options_;
  const std::shared_ptr<const Segment>& index_;
  std::vector<std::vector<Neighbor>> first_groups_;  // For each query, unless the groups are few.
  std::vector<Neighbor> groups_;
  std::vector<Neighbor> copies_;
};

}  // namespace

void AppendFirstCopies(const Snapshot& snapshot, uint32_t part, Row group, double distance,
                       size_t k, RowTest* test, std::vector<Neighbor>& found) {
  const Part& own = snapshot.parts[part];
  for (const Row row : own.segment->copies()->RowsFromFirstOutside(group, own.excluded)) {
    if (!own.Has(row) || (test != nullptr && test->Keep({part, row}, 1) == 0)) continue;
    found.push_back({distance, {part, row}});
    if (--k == 0) return;
  }
}

void AddNearestCopies(Meter& meter, const Snapshot& snapshot, uint32_t part,
                      std::span<const Point> queries, const SearchOptions& options,
                      std::span<std::vector<Neighbor>> found) {
  CopySearch search(meter, snapshot, part, queries, options);
  std::vector<Neighbor> both;
  for (size_t query = 0; query < queries.size(); ++query) {
    std::vector<Neighbor>& answer = found[query];
    const std::vector<Neighbor>& copies = search.Run(
        query, answer.size() == options.k ? answer.back().distance : options.max_distance);
    if (copies.empty()) continue;
    both.clear();
    std::set_union(answer.begin(), answer.end(), copies.begin(), copies.end(),
                   std::back_inserter(both), Nearer{snapshot});
    answer.assign(both.begin(),
                  both.begin() + static_cast<ptrdiff_t>(std::min(both.size(), options.k)));
  }
}

}  // namespace farpoint
