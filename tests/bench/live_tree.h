#pragma once

#include <algorithm>
#include <numeric>

#include "server/query/search.h"
#include "tests/support/backend.h"
#include "tests/support/expect.h"

namespace farpoint::bench {

using test::Ok;

inline constexpr size_t kBatchRows = 10'000;

// One tree of the server's index, in this process. It merges only when it is told to.
class LiveTree {
 public:
  explicit LiveTree(const Space& space, MergeStrategy strategy = MergeStrategy::kAuto)
      : catalog_(Ok(Catalog::Open({.store = {folder_.path()},
                                   .merge_threads = 0,
                                   .idle_delay = std::chrono::hours(24)}))) {
    Ok(catalog_->Create("tree", {.space = space, .merge_strategy = strategy}, {}));
    tree_ = Ok(catalog_->Find("tree"));
  }
  // Compacted, with all of `table`.
  LiveTree(const Space& space, const PointTable& table) : LiveTree(space) {
    Ok(tree_->Upsert(table, {}));
    Compact();
  }

  Tree* operator->() const { return tree_.get(); }
  // Valid until the tree next changes.
  const Version& version() const { return *tree_->Current(); }
  const Snapshot& snapshot() const { return version().snapshot; }

  // Writes in batches. The merges that the last `unmerged_batches` call for are left undone.
  void Load(const PointTable& table, size_t unmerged_batches = 0) const {
    for (size_t first = 0; first < table.size(); first += kBatchRows) {
      std::vector<Row> rows(std::min(kBatchRows, table.size() - first));
      std::iota(rows.begin(), rows.end(), first);
      Ok(tree_->Upsert(table.Gather(rows), {}));
      while (first + unmerged_batches * kBatchRows < table.size() && Ok(tree_->MergeOnce(nullptr)))
        continue;
    }
  }
  // What a call with this many queries searches, given the calls that `spans` has seen.
  std::shared_ptr<const Snapshot> ForSearch(SpanCache& spans, size_t queries) const {
    const std::shared_ptr<const Version> current = tree_->Current();
    const auto spanned =
        spans.Get(current->snapshot, queries, catalog_->memory().caches(), nullptr);
    return spanned ? spanned : std::shared_ptr<const Snapshot>(current, &current->snapshot);
  }
  void Compact() const { Ok(tree_->Compact(Refinement::kExact, nullptr)); }

 private:
  test::TempFolder folder_;
  std::unique_ptr<Catalog> catalog_;
  std::shared_ptr<Tree> tree_;
};

// The rows of a reply.
struct Found {
  void Resize(size_t rows) {
    ids.resize(rows);
    distances.resize(rows);
  }

  std::vector<uint64_t> ids;
  std::vector<double> distances;
};

// Searches as a handler does, for up to `at_once` queries in each step. Like a peer, it writes over
// the rows of the round before.
inline void SearchAll(const Snapshot& snapshot, const Column& queries, const SearchOptions& options,
                      Found& found, size_t at_once = SIZE_MAX) {
  at_once = std::min(at_once, SearchGroupSize(snapshot.metric));
  Meter meter(snapshot.metric);
  std::vector<Point> points(at_once);
  std::vector<std::vector<Neighbor>> neighbors(at_once);
  size_t rows = 0;
  for (Row first = 0; first < queries.size(); first += at_once) {
    const size_t count = std::min<size_t>(at_once, queries.size() - first);
    for (size_t i = 0; i < count; ++i) points[i] = queries[first + i];
    SearchGroup(meter, snapshot, std::span(points).first(count), options, neighbors);
    for (size_t i = 0; i < count; ++i) {
      if (rows + neighbors[i].size() > found.ids.size()) found.Resize(rows + neighbors[i].size());
      for (const auto& [distance, point] : neighbors[i]) {
        found.ids[rows] = UintOf(snapshot.IdOf(point));
        found.distances[rows++] = distance;
      }
    }
  }
  found.Resize(rows);
}

}  // namespace farpoint::bench
