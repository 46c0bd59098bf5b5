#include "server/query/survey.h"

#include <algorithm>
#include <numeric>

#include "base/errors.h"
#include "server/builder/segment_builder.h"
#include "server/query/search.h"
#include "server/route/parallel.h"

namespace farpoint {

Survey::Survey(NumberedSnapshot tree, size_t rows, double separation)
    : separation_(separation),
      batch_{tree.snapshot.metric, {}},
      is_alone_(rows, rows == 1),
      numbers_(tree.numbers.begin(), tree.numbers.end()),
      near_(rows) {}

absl::StatusOr<Survey> Survey::Take(Meter& meter, NumberedSnapshot tree, const Column& points,
                                    double separation) {
  Survey survey(tree, points.size(), separation);
  RETURN_IF_ERROR(survey.FindLoneRows(meter, points));
  std::vector<Row> rows(points.size());
  std::iota(rows.begin(), rows.end(), 0);
  survey.FindNear(meter, tree.snapshot, points, rows, survey.near_);
  RETURN_IF_ERROR(meter.status());
  return survey;
}

absl::StatusOr<Survey::NearPoints> Survey::NearIn(Meter& meter, NumberedSnapshot later,
                                                  const Column& points) const {
  const std::vector<Part>& parts = later.snapshot.parts;
  std::vector<std::optional<uint32_t>> surveyed_parts(numbers_.size());
  std::vector<uint32_t> new_parts;
  Snapshot added{later.snapshot.metric, {}};
  for (uint32_t part = 0; part < parts.size(); ++part) {
    const auto known = part < later.numbers.size()
                           ? std::ranges::find(numbers_, later.numbers[part])
                           : numbers_.end();
    if (known != numbers_.end()) {
      surveyed_parts[known - numbers_.begin()] = part;
    } else {
      new_parts.push_back(part);
      added.parts.push_back(parts[part]);
    }
  }

  NearPoints near(near_.size());
  std::vector<Row> were_far;
  std::vector<Row> lost_their_point;
  for (Row row = 0; row < near_.size(); ++row) {
    const std::optional<PointRef> old = near_[row];
    if (!old) {
      were_far.push_back(row);
    } else if (const auto part = surveyed_parts[old->part]; part && parts[*part].Has(old->row)) {
      near[row] = {*part, old->row};
    } else {
      lost_their_point.push_back(row);
    }
  }
  FindNear(meter, added, points, were_far, near);
  for (const Row row : were_far) {
    if (std::optional<PointRef>& point = near[row]) point->part = new_parts[point->part];
  }
  FindNear(meter, later.snapshot, points, lost_their_point, near);
  RETURN_IF_ERROR(meter.status());
  return near;
}

absl::Status Survey::FindLoneRows(Meter& meter, const Column& points) {
  if (points.size() < 2) return absl::OkStatus();
  ASSIGN_OR_RETURN(batch_.parts.emplace_back().segment,
                   BuildForSearch(meter, {points, FreshIds(0, points.size())}));
  // It gives up on a dense batch, most of whose rows Thin() settles without a search.
  constexpr size_t kStretch = 512;
  size_t alone = 0;
  for (size_t first = 0; first < points.size() && 4 * alone >= first; first += kStretch) {
    SearchEach(
        meter, batch_, first, std::min(kStretch, points.size() - first),
        {.k = 2, .max_distance = separation_, .few_are_near = true},
        [&](size_t row) { return points[row]; },
        [&](size_t row, const std::vector<Neighbor>& found) {
          is_alone_[row] = found.size() == 1;
          alone += found.size() == 1 ? 1 : 0;
        });
  }
  return meter.status();
}

void Survey::FindNear(Meter& meter, const Snapshot& snapshot, const Column& points,
                      std::span<const Row> rows, NearPoints& near) const {
  if (snapshot.parts.empty()) return;
  // A tree that was thinned has few points within the separation of any place.
  const SearchOptions options{.k = 1, .max_distance = separation_, .few_are_near = true};
  const size_t stretch = std::max<size_t>(SearchGroupSize(snapshot.metric), 128);
  InStretches(meter, rows.size(), stretch, [&](Meter& own, size_t first, size_t count) {
    SearchEach(
        own, snapshot, first, count, options, [&](size_t at) { return points[rows[at]]; },
        [&](size_t at, const std::vector<Neighbor>& found) {
          if (!found.empty()) near[rows[at]] = found[0].point;
        });
  });
}

}  // namespace farpoint
