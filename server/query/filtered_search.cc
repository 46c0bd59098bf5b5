#include "server/query/filtered_search.h"

#include <bit>
#include <optional>

#include "server/planner/planner.h"
#include "server/query/apply_filter.h"
#include "server/segment/row_filter.h"

namespace farpoint {

namespace {

// A row that is tested alone takes about as long as eight in a pass.
size_t TestBudget(const Snapshot& snapshot) { return snapshot.row_count() / 8 + 256; }

}  // namespace

class FilteredSearch::Test final : public RowTest {
 public:
  explicit Test(FilteredSearch& search) : search_(search), most_(search.tests_left_) {}
  Test(const Test&) = delete;
  Test& operator=(const Test&) = delete;
  ~Test() override { search_.tests_left_ -= made_; }

  uint32_t Keep(PointRef first, uint32_t rows) override {
    made_ += std::popcount(rows);
    if (rows == 0 || made_ > most_) return 0;
    const Snapshot& snapshot = search_.snapshot_;
    if (!filter_ || part_ != first.part)
      filter_.emplace(snapshot.metric, search_.filter_, *snapshot.parts[first.part].segment);
    part_ = first.part;
    uint32_t kept = 0;
    for (; rows != 0; rows &= rows - 1) {
      const int lane = std::countr_zero(rows);
      kept |= static_cast<uint32_t>(filter_->Matches(first.row + lane)) << lane;
    }
    return kept;
  }

 private:
  FilteredSearch& search_;
  const int64_t most_;
  int64_t made_ = 0;
  uint32_t part_ = 0;
  std::optional<RowFilter> filter_;  // For that part.
};

bool FilteredSearch::Suits(const Snapshot& snapshot, const Filter& filter, size_t queries) {
  constexpr size_t kTestsPerQuery = 128;
  return RouteFor(snapshot.metric).tests_rows() &&
         queries * kTestsPerQuery <= TestBudget(snapshot) && !IsApplied(snapshot, filter);
}

FilteredSearch::FilteredSearch(const Snapshot& snapshot, const Filter& filter)
    : snapshot_(snapshot),
      filter_(filter),
      tests_left_(static_cast<int64_t>(TestBudget(snapshot))) {}

void FilteredSearch::Run(Meter& meter, std::span<const Point> queries, SearchOptions options,
                         std::span<std::vector<Neighbor>> found) {
  {
    Test test(*this);
    options.test = &test;
    SearchGroup(meter, snapshot_, queries, options, found);
  }
  if (gave_up()) meter.Stop(absl::AbortedError("the filter's matches are too sparse"));
}

}  // namespace farpoint
