// A row is *blocked* while a point of another id is near it. Most rows are settled at once, by a
// search for one such point that the batch cannot replace. Each other row that is
// kept blocks its neighbors in the batch. So a dense batch costs about one search a row.
#include "server/query/thin.h"

#include <algorithm>
#include <utility>

#include "absl/container/flat_hash_map.h"
#include "base/errors.h"
#include "server/query/search.h"

namespace farpoint {

namespace {

class Thinner {
 public:
  Thinner(Meter& meter, const Snapshot& live, const Survey& survey, const Column& points,
          const Column& ids)
      : meter_(meter),
        live_(live),
        points_(points),
        ids_(ids),
        survey_(survey),
        separation_(survey.separation()),
        states_(points.size()),
        found_(std::min<size_t>(kMaxWidth, points.size())) {
    kept_by_id_.reserve(ids.size());
    for (Row row = 0; row < ids.size(); ++row) kept_by_id_.emplace(ids[row], kNone);
  }

  absl::StatusOr<std::vector<Row>> Run(const Survey::NearPoints& near) && {
    for (Row row = 0; row < points_.size(); ++row) {
      states_[row].live = Judge(near[row]);
      if (states_[row].live != Live::kNear) open_.push_back(row);
    }
    for (size_t next = 0, width = 1; next < open_.size() && !meter_.ShouldStop();) {
      // Rows that block one another waste the searches that were made for them together.
      const auto [end, is_wasteful] = SettleGroup(next, width);
      width = std::clamp<size_t>(is_wasteful ? width / 2 : width * 2, 1, kMaxWidth);
      next = end;
    }
    RETURN_IF_ERROR(meter_.status());
    return std::move(kept_);
  }

 private:
  static constexpr Row kNone = ~Row{0};
  static constexpr size_t kMaxWidth = 2048;  // Rows that are searched together.
  static constexpr size_t kMaxGroupResults = 1 << 18;

  enum class Live : uint8_t { kFar, kNear, kNearButReplaceable };
  struct State {
    Live live = Live::kFar;
    uint32_t blockers = 0;  // The kept rows near it that have not been replaced.
  };

  Live Judge(std::optional<PointRef> near) const {
    if (!near) return Live::kFar;
    const bool is_in_batch = !kept_by_id_.empty() && kept_by_id_.contains(live_.IdOf(*near));
    return is_in_batch ? Live::kNearButReplaceable : Live::kNear;
  }

  // Settles the open rows from `first` on, until it has met `width` that seemed unblocked. Returns
  // where it ended, and whether many of those were blocked after all.
  std::pair<size_t, bool> SettleGroup(size_t first, size_t width) {
    size_t end = first;
    searched_.clear();
    group_.clear();
    for (; end < open_.size() && searched_.size() < width; ++end) {
      if (states_[open_[end]].blockers > 0 || survey_.IsAlone(open_[end])) continue;
      searched_.push_back(open_[end]);
      group_.push_back(points_[open_[end]]);
    }
    const size_t most = width == 1 ? points_.size() + 1 : kMaxGroupResults / width;
    SearchMany(meter_, survey_.batch(), group_, {most, separation_}, found_);
    if (!meter_.status().ok()) return {end, false};

    const size_t kept_before = kept_.size();
    for (size_t next = 0; const Row row : std::span(open_).subspan(first, end - first)) {
      const bool was_searched = next < searched_.size() && searched_[next] == row;
      const std::vector<Neighbor>* near = was_searched ? &found_[next++] : nullptr;
      if (IsFree(row)) Keep(row, near != nullptr && near->size() < most ? *near : NearRows(row));
    }
    return {end, 4 * (kept_.size() - kept_before) < 3 * searched_.size()};
  }

  // The kept row that a row would replace.
  Row RivalOf(Row row) const { return kept_by_id_.empty() ? kNone : kept_by_id_.at(ids_[row]); }

  bool IsFree(Row row) {
    const State& state = states_[row];
    if (state.blockers > 1) return false;
    if (state.blockers == 1) {
      const Row rival = RivalOf(row);
      if (rival == kNone || meter_.Distance(points_[row], points_[rival]) > separation_)
        return false;
    }
    return state.live == Live::kFar || AreLiveNeighborsGone(row);
  }

  // Whether each live point near a row has its id, or has been replaced.
  bool AreLiveNeighborsGone(Row row) {
    const auto is_gone = [&](const Neighbor& neighbor) {
      const Id id = live_.IdOf(neighbor.point);
      const auto kept = kept_by_id_.find(id);
      return id == ids_[row] || (kept != kept_by_id_.end() && kept->second != kNone);
    };
    for (size_t k = 2;; k *= 4) {
      Search(meter_, live_, points_[row], {k, separation_}, scratch_);
      if (!std::ranges::all_of(scratch_, is_gone)) return false;
      if (scratch_.size() < k) return true;
    }
  }

  // Valid until the next search of a single row.
  const std::vector<Neighbor>& NearRows(Row row) {
    scratch_.clear();
    if (!survey_.IsAlone(row))
      Search(meter_, survey_.batch(), points_[row], {.max_distance = separation_}, scratch_);
    return scratch_;
  }

  State& StateOf(const Neighbor& neighbor) {
    return states_[UintOf(survey_.batch().IdOf(neighbor.point))];
  }

  void Keep(Row row, const std::vector<Neighbor>& near) {
    kept_.push_back(row);
    for (const Neighbor& neighbor : near) ++StateOf(neighbor).blockers;
    if (kept_by_id_.empty()) return;
    if (const Row rival = std::exchange(kept_by_id_.at(ids_[row]), row); rival != kNone) {
      for (const Neighbor& neighbor : NearRows(rival)) --StateOf(neighbor).blockers;
    }
  }

  Meter& meter_;
  const Snapshot& live_;
  const Column& points_;
  const Column& ids_;
  const Survey& survey_;
  const double separation_;
  std::vector<State> states_;
  std::vector<Row> open_;  // The rows that no live point blocks for good.
  std::vector<Row> kept_;
  absl::flat_hash_map<Id, Row> kept_by_id_;  // For each id of the batch: its last kept row.

  // Reused by the searches.
  std::vector<Row> searched_;
  std::vector<Point> group_;
  std::vector<std::vector<Neighbor>> found_;
  std::vector<Neighbor> scratch_;
};

}  // namespace

absl::StatusOr<std::vector<Row>> Thin(Meter& meter, NumberedSnapshot live, const Survey& survey,
                                      const Column& points, const Column& ids) {
  ASSIGN_OR_RETURN(const Survey::NearPoints near, survey.NearIn(meter, live, points));
  return Thinner(meter, live.snapshot, survey, points, ids).Run(near);
}

}  // namespace farpoint
