// What the paper's algorithms cost, in distance evaluations for each point.
#include <fmt/format.h>
#include <tbb/task_arena.h>

#include <cmath>
#include <map>

#include "tests/bench/harness.h"
#include "tests/bench/live_tree.h"
#include "tests/bench/suites.h"

namespace farpoint::bench {
namespace {

struct Costs {
  double clarkson;
  double merge;   // Of two exact halves.
  double refine;  // Of what the merge made, to the exact order.
};

Costs CostsOn(const Cloud& cloud) {
  const Metric metric(cloud.space(Dtype::kF64));
  const PointTable table = cloud.Table(metric.space());
  const auto per_point = [&](auto build) {
    Meter meter(metric);
    Require(build(meter) < kInfinity, "the work budget suffices");
    return static_cast<double>(meter.evaluations()) / table.size();
  };
  Meter uncounted(metric);
  Forest halves;
  for (const Row first : {Row{0}, table.size() / 2}) {
    Forest loose;
    for (Row row = first; row < first + table.size() / 2; ++row)
      loose.AddPoint(table.points[row], table.ids[row], row);
    halves.AddTree(Ok(RunClarkson(uncounted, loose, Constants(), UINT32_MAX)), table.points,
                   table.ids, std::identity());
  }
  Forest merged;
  return {per_point([&](Meter& meter) {
            return Ok(Build(meter, table.points, table.ids)).guarantee.greedy_factor;
          }),
          per_point([&](Meter& meter) {
            const GreedyTree tree = Ok(Merge(meter, halves));
            merged.AddTree(tree, table.points, table.ids, std::identity());
            return tree.guarantee.greedy_factor;
          }),
          per_point([&](Meter& meter) {
            return Ok(Refine(meter, merged, Precision::kExact)).guarantee.greedy_factor;
          })};
}

// Returns GTMerge's cost at 10⁵ points.
double MeasureUniform(size_t dimension, double merge_target, Target refine_target) {
  std::map<int, Costs> costs;
  for (int power = 3; power <= 6; ++power) {
    const Costs& cost = costs[power] =
        CostsOn(Uniform(std::lround(std::pow(10, power)), dimension));
    const auto row = [&](std::string_view work, double figure, Target target) {
      constexpr std::array kSizes{"10³", "10⁴", "10⁵", "10⁶"};
      ReportValue(
          {"costs", fmt::format("{}, {}-D", work, dimension), "", target, kSizes.at(power - 3)},
          figure);
    };
    row("Clarkson", cost.clarkson, {});
    row("GTMerge", cost.merge, AtMost(merge_target));
    row("GTRefine", cost.refine, refine_target);
  }
  ReportRatio({"merges", "GTMerge's distances a point at 10⁶", "those at 10⁵", AtMost(1.15),
               fmt::format("{}-D", dimension)},
              costs[6].merge / costs[5].merge, "");
  return costs[5].merge;
}

void MeasureScales(double uniform_cost) {
  Cloud cloud = Uniform(100'000, 2);
  for (size_t i = 0; i < cloud.coordinates.size(); ++i)
    cloud.coordinates[i] = std::ldexp(cloud.coordinates[i], -static_cast<int>(i / 2 % 400));
  const double cost = CostsOn(cloud).merge;
  ReportRatio(
      {"merges", "GTMerge's distances over 400 scales", "uniform points", AtMost(1.1), "2-D"},
      cost / uniform_cost, "");
}

void MeasureLoad(const std::string& name, const Space& space, const PointTable& table) {
  const auto cost = [&](const PointTable& points) {
    const LiveTree tree(space);
    tree.Load(points);
    tree.Compact();
    return static_cast<double>(tree->evaluations()) / points.size();
  };
  std::vector<Row> every_tenth;
  for (Row row = 0; row < table.size(); row += 10) every_tenth.push_back(row);
  const double tenth = cost(table.Gather(every_tenth));
  double whole = 0;
  const double seconds = Seconds([&] { whole = cost(table); });
  ReportValue({"budget", "Distances a point, to load and compact", "", AtMost(2000), name}, whole,
              Duration(seconds));
  ReportRatio({"budget", "The same", "a tenth of the points", AtMost(2), name}, whole / tenth, "");
}

// Where the packed route takes over, it must beat the paper's.
void RaceRoutes(size_t dimension) {
  const Cloud cloud = Uniform(100'000, dimension);
  const Metric metric(cloud.space());
  const PointTable table = cloud.Table(metric.space());
  const std::vector<Row> rows = Shuffled(table.size());
  Meter meter(metric);
  Snapshot halves{metric, {}};
  for (const auto half :
       {std::span(rows).first(rows.size() / 2), std::span(rows).last(rows.size() / 2)})
    halves.parts.push_back({Ok(BuildSegment(meter, table.Gather(half), {}))});
  const auto by = [&](MergeStrategy strategy) {
    return [&, strategy] { Ok(JoinSegments(meter, halves, Refinement::kNone, {strategy})); };
  };
  const std::vector<double> seconds =
      Race({by(MergeStrategy::kAuto), by(MergeStrategy::kLinear)}, 3);
  ReportSpeedup({"merges", "Merge of 10⁵ points by the packed route", "GTMerge", AtLeast(1),
                 fmt::format("{}-D", dimension)},
                seconds[0], seconds[1]);
}

void MeasureParallelBuild() {
  const Cloud cloud = Uniform(200'000, 2);
  const Metric metric(cloud.space(Dtype::kF64));
  const PointTable table = cloud.Table(metric.space());
  std::map<int, GreedyTree> trees;
  const auto on = [&](int threads) {
    return [&, threads] {
      Meter meter(metric);
      tbb::task_arena(threads).execute(
          [&] { trees[threads] = Ok(BuildByMerging(meter, table.points, table.ids)); });
    };
  };
  const std::vector<double> seconds = Race({on(2), on(1)}, 3);
  Require(trees[1].rows == trees[2].rows && trees[1].ends == trees[2].ends,
          "the threads do not change the tree");
  ReportSpeedup({"merges", "Build of 200,000 points by merging, two threads", "one thread",
                 AtLeast(1.6), "2-D"},
                seconds[0], seconds[1]);
}

}  // namespace

void PaperSuite(const Datasets& /*datasets*/) {
  const double uniform_cost = MeasureUniform(2, 18, AtMost(25));
  MeasureUniform(3, 50, {});
  MeasureScales(uniform_cost);
  MeasureLoad("words", {MetricKind::kLevenshtein, 0, Dtype::kNone}, TableOfWords(Words()));
  const Cloud gaussian = Gaussian(200'000, 64);
  MeasureLoad("200,000 Gaussian points, 64-D", gaussian.space(), gaussian.Table(gaussian.space()));
  MeasureParallelBuild();
  for (const size_t dimension : {2, 3, 4, 6}) RaceRoutes(dimension);
}

}  // namespace farpoint::bench
