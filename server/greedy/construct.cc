#include "server/greedy/construct.h"

#include <oneapi/tbb/parallel_invoke.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <optional>
#include <utility>

#include "base/errors.h"
#include "server/greedy/bisect.h"
#include "server/greedy/clarkson.h"
#include "server/greedy/dimension.h"

namespace farpoint {
namespace {

// Looking at this many members or edges takes about as long as one distance with its bookkeeping.
constexpr uint64_t kTouchesPerEvaluation = 16;
constexpr uint64_t kRadiusBudget = 32;

// One run of Clarkson's algorithm that can pause at a budget.
class Construction {
 public:
  Construction(Meter& meter, const Forest& forest, const Constants& constants)
      : meter_(meter),
        forest_(forest),
        constants_(constants),
        first_evaluation_(meter.evaluations()),
        clarkson_(meter, forest, constants, std::array{forest.SmallestId()}) {}

  // Inserts until all cells are finished, which it reports, or the work reaches `budget`.
  bool RunWithin(uint32_t budget) {
    const uint64_t limit = uint64_t{budget} * forest_.size();
    while (clarkson_.next_cell() && Work() < limit && !meter_.ShouldStop()) clarkson_.InsertNext();
    return !clarkson_.next_cell();
  }

  // The ratio of the first insertion distance to the latest.
  double SpreadSoFar() const {
    const std::vector<Insertion>& insertions = clarkson_.insertions();
    return insertions.size() < 2 ? 1 : insertions[1].distance / insertions.back().distance;
  }

  absl::StatusOr<GreedyTree> Finish() && {
    const VoronoiDiagram& diagram = clarkson_.diagram();
    const bool complete = !clarkson_.next_cell();
    clarkson_.InsertCopies();
    std::vector<Insertion> insertions = clarkson_.TakeInsertions();
    for (CellId cell = 0; cell < diagram.cell_count(); ++cell) {
      if (!diagram.IsFinished(cell))
        Bisect(meter_, forest_, cell, diagram.PointsOf(cell), /*bucket=*/1, insertions);
    }
    GreedyTree tree = AssembleTree(
        meter_, insertions, [&](Position position) { return forest_.point(position); },
        kRadiusBudget * insertions.size());
    RETURN_IF_ERROR(meter_.status());
    for (Row& row : tree.rows) row = forest_.row(row);
    tree.guarantee.greedy_factor = complete ? constants_.greedy_factor() : kInfinity;
    if (constants_.IsExact())
      tree.guarantee.exact_prefix = complete ? tree.size() : diagram.cell_count();
    return tree;
  }

 private:
  uint64_t Work() {
    return meter_.evaluations() - first_evaluation_ +
           clarkson_.diagram().touches() / kTouchesPerEvaluation;
  }

  Meter& meter_;
  const Forest& forest_;
  Constants constants_;
  uint64_t first_evaluation_;
  Clarkson clarkson_;
};

// The forest's intrinsic dimension, if that is so high that the construction is given up at once.
// A forest of up to `small` points is always tried.
std::optional<double> HopelessDimension(Meter& meter, const Forest& forest,
                                        const ConstructOptions& options, uint32_t small = 128) {
  if (options.max_dimension == kInfinity || forest.present_count() <= small) return std::nullopt;
  const double dimension = EstimateDimension(meter, forest);
  return dimension > options.max_dimension ? std::optional(dimension) : std::nullopt;
}

// The higher the dimension, the less small balls prune, and the larger a cell may stay.
size_t BucketFor(double dimension) {
  constexpr double kMaxBucket = 2048;
  return static_cast<size_t>(std::min(std::exp2(dimension - 7), kMaxBucket));
}

absl::StatusOr<GreedyTree> GiveUp(Meter& meter, const Forest& forest, size_t bucket) {
  GreedyTree tree = BuildBallTree(meter, forest, bucket);
  RETURN_IF_ERROR(meter.status());
  return tree;
}

Forest LoosePoints(const Column& points, const Column& ids, Row begin, Row end) {
  Forest forest;
  forest.Reserve(end - begin);
  for (Row row = begin; row < end; ++row) forest.AddPoint(points[row], ids[row], row);
  return forest;
}

// NOLINTNEXTLINE(misc-no-recursion): it halves the rows, so it goes at most 24 deep.
absl::StatusOr<GreedyTree> BuildRows(Meter& meter, const Column& points, const Column& ids,
                                     Row begin, Row end, const ConstructOptions& options) {
  // So few points cost at most 128 distances each, whatever their spread.
  constexpr Row kGroup = 256;
  if (end - begin <= kGroup) {
    return RunClarkson(meter, LoosePoints(points, ids, begin, end), Constants(), options.budget);
  }
  const Row middle = begin + (end - begin) / 2;
  std::array<absl::StatusOr<GreedyTree>, 2> halves;
  std::array<uint64_t, 2> evaluations{};
  const auto build_half = [&](size_t half, Row from, Row to) {
    Meter own = meter.Fork();
    halves[half] = BuildRows(own, points, ids, from, to, options);
    evaluations[half] = own.evaluations();
  };
  tbb::parallel_invoke([&] { build_half(0, begin, middle); }, [&] { build_half(1, middle, end); });
  meter.Count(evaluations[0] + evaluations[1]);

  Forest forest;
  forest.Reserve(end - begin);
  for (const absl::StatusOr<GreedyTree>& half : halves) {
    RETURN_IF_ERROR(half.status());
    forest.AddTree(*half, points, ids, [](Row row) { return row; });
  }
  return RunClarkson(meter, forest, options.merge_constants, options.budget);
}

}  // namespace

absl::StatusOr<GreedyTree> RunClarkson(Meter& meter, const Forest& forest,
                                       const Constants& constants, uint32_t budget) {
  Construction construction(meter, forest, constants);
  construction.RunWithin(budget);
  return std::move(construction).Finish();
}

absl::StatusOr<GreedyTree> Merge(Meter& meter, const Forest& forest,
                                 const ConstructOptions& options) {
  if (const auto dimension = HopelessDimension(meter, forest, options))
    return GiveUp(meter, forest, BucketFor(*dimension));
  return RunClarkson(meter, forest, options.merge_constants, options.budget);
}

absl::StatusOr<GreedyTree> Refine(Meter& meter, const Forest& forest, Precision precision,
                                  const ConstructOptions& options) {
  // A refined tree lasts, and orders are quicker where neighbors lie together. So it is split
  // fully.
  if (HopelessDimension(meter, forest, options, kSmallTreeSize))
    return GiveUp(meter, forest, /*bucket=*/1);
  const Constants constants =
      precision == Precision::kExact ? Constants() : Constants::NearExact(forest.present_count());
  return RunClarkson(meter, forest, constants, options.budget);
}

absl::StatusOr<GreedyTree> BuildByMerging(Meter& meter, const Column& points, const Column& ids,
                                          const ConstructOptions& options) {
  return BuildRows(meter, points, ids, 0, points.size(), options);
}

absl::StatusOr<GreedyTree> Build(Meter& meter, const Column& points, const Column& ids,
                                 const ConstructOptions& options) {
  // High dimension also uses up the budget, but with insertion distances that hardly fall.
  constexpr double kExtremeSpread = 0x1p16;
  const Forest forest = LoosePoints(points, ids, 0, points.size());
  if (const auto dimension = HopelessDimension(meter, forest, options))
    return GiveUp(meter, forest, BucketFor(*dimension));
  Construction construction(meter, forest, Constants());
  if (!construction.RunWithin(options.budget / 3) && construction.SpreadSoFar() > kExtremeSpread) {
    return BuildByMerging(meter, points, ids, options);
  }
  construction.RunWithin(options.budget);
  return std::move(construction).Finish();
}

}  // namespace farpoint
