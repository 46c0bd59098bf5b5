// Filters, seeds and Hausdorff, in process and on one thread.
#include <fmt/format.h>

#include <map>

#include "server/query/apply_filter.h"
#include "server/query/farthest.h"
#include "server/query/hausdorff.h"
#include "tests/bench/rivalry.h"
#include "tests/bench/suites.h"

namespace farpoint::bench {
namespace {

constexpr size_t kFilteredQueries = 50'000;

// The value of the tag whose share of the points is nearest to `share`, and its rows.
std::pair<std::string, std::vector<Row>> ValueWithShare(const TagColumn& tag, double share) {
  std::map<std::string, std::vector<Row>> rows;
  for (Row row = 0; row < tag.codes.size(); ++row) rows[std::string(tag[row])].push_back(row);
  return *std::ranges::min_element(rows, {}, [&](const auto& entry) {
    return std::abs(
        static_cast<double>(entry.second.size()) / static_cast<double>(tag.codes.size()) - share);
  });
}

// The queries lie all over the world, wherever the matching points are.
void MeasureFilters(const Datasets& datasets) {
  const Cloud cities = datasets.Cities();
  PointTable table = cities.Table(cities.space());
  TagColumnBuilder country("country");
  TagColumnBuilder lot("lot");
  for (const std::string& code : datasets.Countries()) country.Append(code);
  for (const Row draw : Shuffled(cities.size()))
    lot.Append(draw < cities.size() / 1000 ? "few" : draw % 10 == 0 ? "many" : "");
  table.tags = {std::move(country).Finish(), std::move(lot).Finish()};
  const LiveTree tree(cities.space(), table);
  const Cloud near = QueriesFor(cities, kFilteredQueries);
  const Column queries = near.Table(cities.space()).points;
  const std::vector<float> peer_queries = near.As<float>();

  for (const TagColumn& tag : table.tags) {
    for (const double share : {0.1, 0.001}) {
      const auto value = ValueWithShare(tag, share);
      const Filter filter{{TagIn{tag.key, {value.first}}}};
      const std::vector<float> matching = cities.Gather(value.second).As<float>();
      Found filtered;
      Found plain;
      PeerFound<float> scanned;
      const Work scan = [&] { ScanNearest(matching, peer_queries, 10, scanned); };
      const double first = Seconds([&] { ApplyFilter(tree.snapshot(), filter).value(); });
      const std::vector<double> seconds = Race(
          {[&] { SearchAll(*ApplyFilter(tree.snapshot(), filter), queries, {.k = 10}, filtered); },
           share < 0.01 ? scan : [&] { SearchAll(tree.snapshot(), queries, {.k = 10}, plain); }});
      scan();
      RequireSameDistances(filtered, scanned);
      const std::string column = tag.key == "lot" ? "at random" : "one country";
      const std::string matches = fmt::format("{}% match", 100 * share);
      ReportRatio({"filters", "Time of 10-NN, " + matches,
                   share < 0.01 ? "a scan of the matches" : "no filter",
                   AtMost(share < 0.01 ? 1 : 3), column},
                  seconds[0] / seconds[1], Duration(seconds[0] / kFilteredQueries));
      ReportValue({"filters", "Milliseconds of the filter's first use, " + matches, "", {}, column},
                  first * 1e3);
    }
  }
}

// The tree has had a write since it was compacted, so that neither order is stored.
void MeasureSeeds(const Cloud& cities) {
  const PointTable table = cities.Table(cities.space());
  const std::vector<Row> rows = Shuffled(cities.size());
  const LiveTree tree(cities.space(), table.Gather(std::span(rows).subspan(1000)));
  Ok(tree->Upsert(table.Gather(std::span(rows).first(1000)), {}));
  std::vector<Site> seeds;
  for (const Row row : std::span(rows).last(100))
    seeds.push_back({table.points[row], tree.snapshot().Find(table.ids[row])});
  for (const size_t k : {10, 100, 1000}) {
    const auto from = [&](const std::vector<Site>& given) {
      return [&, query = GreedyQuery{.limit = {.count = k}, .seeds = given}] {
        Meter meter(tree->metric());
        OrderCache cache;
        Ok(Answer(meter, tree.snapshot(), cache, query));
      };
    };
    const std::vector<double> seconds = Race({from(seeds), from({})}, 101);
    ReportRatio({"jobs", fmt::format("Time of k-center with 100 seeds, k = {}", k), "no seeds",
                 AtMost(2), cities.name},
                seconds[0] / seconds[1], Duration(seconds[0]));
  }
}

// Each half keeps the order of the file, in which the peer's queries follow one another closely.
void RaceHausdorff(const Cloud& dragon) {
  std::vector<Row> rows = Shuffled(dragon.size());
  const std::array halves{std::span(rows).first(rows.size() / 2),
                          std::span(rows).subspan(rows.size() / 2)};
  for (const std::span<Row> half : halves) std::ranges::sort(half);
  const std::array clouds{dragon.Gather(halves[0]), dragon.Gather(halves[1])};
  const std::array coordinates{clouds[0].As<float>(), clouds[1].As<float>()};
  const LiveTree one(dragon.space(), clouds[0].Table(dragon.space()));
  const LiveTree other(dragon.space(), clouds[1].Table(dragon.space()));
  PeerFound<float> found;
  const auto best_for = [&](size_t side) {
    return BestKdTree<float>(coordinates[side], [&](const KdTree<float>& trial) {
      trial.Nearest(coordinates[1 - side], 1, found);
    });
  };
  const std::array peers{best_for(0), best_for(1)};
  double ours = 0;
  float theirs = 0;
  const std::vector<double> seconds =
      Race({[&] {
              Meter meter(one->metric());
              ours = -1;
              for (const auto& [from, to] : {std::pair(&one, &other), std::pair(&other, &one)}) {
                if (const auto witness =
                        Ok(DirectedHausdorff(meter, from->snapshot(), to->snapshot(), 0, ours)))
                  ours = witness->nearest.distance;
              }
            },
            [&] {
              for (const size_t side : {0, 1}) {
                peers[side]->Nearest(coordinates[1 - side], 1, found);
                theirs = std::max(theirs, std::ranges::max(found.squared_distances));
              }
            }});
  Require(Agree(ours, std::sqrt(theirs)),
          "Farpoint and nanoflann find the same Hausdorff distance");
  ReportSpeedup({"jobs", "Hausdorff between two halves", "nanoflann", AtLeast(3), dragon.name},
                seconds[0], seconds[1]);
}

// Each tree has 200,000 points, of which only so many differ.
void MeasureCopies() {
  constexpr Row kPoints = 200'000;
  const Cloud cloud = Uniform(kPoints);
  const Column queries = QueriesFor(cloud, 2000).Table(cloud.space()).points;
  const LiveTree plain(cloud.space(), cloud.Table(cloud.space()));
  const auto nearest = [&](const LiveTree& tree, size_t k) -> Work {
    return [&, k] {
      Found found;
      SearchAll(tree.snapshot(), queries, {.k = k}, found);
    };
  };
  const auto farthest = [&](const LiveTree& tree) -> Work {
    return [&] {
      Meter meter(tree.snapshot().metric);
      for (Row row = 0; row < queries.size(); ++row)
        FindFarthest(meter, tree.snapshot(), queries[row], 1);
    };
  };
  for (const auto& [column, distinct] :
       {std::pair("One point", 1), {"100 points", 100}, {"2,000 points", 2000}}) {
    PointTable table = cloud.Table(cloud.space());
    std::vector<Row> rows = Shuffled(kPoints);
    for (Row& row : rows) row %= distinct;
    table.points = table.points.Gather(rows);
    const LiveTree copies(cloud.space(), table);
    for (const auto& [work, ours, theirs] :
         {std::tuple("Time of 1-NN", nearest(copies, 1), nearest(plain, 1)),
          {"Time of 10-NN", nearest(copies, 10), nearest(plain, 10)},
          {"Time of Farthest", farthest(copies), farthest(plain)}}) {
      const std::vector<double> seconds = Race({ours, theirs});
      ReportRatio({"copies", work, "distinct points", AtMost(3), column}, seconds[0] / seconds[1],
                  Duration(seconds[0] / queries.size()));
    }
  }
}

}  // namespace

void JobsSuite(const Datasets& datasets) {
  MeasureCopies();
  MeasureFilters(datasets);
  MeasureSeeds(datasets.Cities());
  RaceHausdorff(datasets.Dragon());
}

}  // namespace farpoint::bench
