// Nearest and Within against nanoflann, in process and on one thread.
#include <fmt/format.h>

#include <numbers>

#include "server/metric/sphere.h"
#include "tests/bench/rivalry.h"
#include "tests/bench/suites.h"

namespace farpoint::bench {
namespace {

constexpr size_t kSearchQueries = 100'000;
// A round takes some hundredths of a second, and a shared host has slow spells of that length.
constexpr int kRounds = 15;

template <typename T>
class SearchRace {
 public:
  static constexpr bool kFloats = std::is_same_v<T, float>;
  static constexpr Dtype kDtype = kFloats ? Dtype::kF32 : Dtype::kF64;

  // `cloud` is what the peer indexes, and holds the same points as `tree`.
  SearchRace(std::string table, const Cloud& cloud, const LiveTree& tree, const Cloud& queries)
      : table_(std::move(table)),
        name_(cloud.name),
        coordinates_(cloud.As<T>()),
        tree_(tree),
        queries_(queries.Table(cloud.space(kDtype)).points),
        peer_queries_(queries.As<T>()) {}

  void Nearest(size_t k, const std::string& state, double target) {
    Run(fmt::format("{}-NN{}", k, state), {.k = k}, target,
        [&](const KdTree<T>& tree, std::span<const T> queries) {
          tree.Nearest(queries, k, theirs_);
        });
    RequireSameDistances(ours_, theirs_);
  }

  // As a call with a single query searches, with no other queries to overlap it.
  void NearestAlone(size_t k) {
    at_once_ = 1;
    NearestInSmallCalls(k, ", one query at a time");
    at_once_ = SIZE_MAX;
  }

  // As calls search that are too small to span segments, each on a version of its own.
  void NearestInSmallCalls(size_t k, const std::string& state = ", small calls") {
    spans_ = false;
    Nearest(k, state, 0);
    spans_ = true;
  }

  void NearestBeside(const DynamicKdTree<T>& peer, size_t k) {
    Time(fmt::format("{}-NN, beside the dynamic index", k), {.k = k}, 0,
         [&] { peer.Nearest(peer_queries_, k, theirs_); });
    RequireSameDistances(ours_, theirs_);
  }

  void Within(double target) {
    const auto radius = static_cast<T>(RadiusWithHits(100));
    Run("Within, 100 hits", {.max_distance = radius}, target,
        [&](const KdTree<T>& tree, std::span<const T> queries) {
          tree.Within(queries, radius, theirs_);
        });
    // The peer's rounding moves a few points across the boundary.
    const double our_sum = std::reduce(ours_.distances.begin(), ours_.distances.end());
    double their_sum = 0;
    for (const T squared : theirs_.squared_distances) their_sum += std::sqrt(squared);
    Require(std::abs(our_sum / their_sum - 1) < 1e-4,
            "Farpoint and nanoflann find the same points");
  }

 private:
  void Run(const std::string& work, const SearchOptions& options, double target, auto ask) {
    const auto tree = BestKdTree<T>(coordinates_, [&](const KdTree<T>& trial) {
      ask(trial, std::span(peer_queries_).first(3 * kSearchQueries / 5));
    });
    Time(work, options, target, [&] { ask(*tree, peer_queries_); });
  }

  // Each round is the first call on its version, and so pays for any span.
  void Time(const std::string& work, const SearchOptions& options, double target,
            const Work& peer) {
    const Work search = [&] {
      SpanCache spans;
      SearchAll(*tree_.ForSearch(spans, spans_ ? queries_.size() : 0), queries_, options, ours_,
                at_once_);
    };
    const std::vector<double> seconds = Race({search, peer}, options.k <= 10 ? kRounds : 5);
    ReportSpeedup({table_, fmt::format("{}, `{}`", work, kFloats ? "f32" : "f64"), "",
                   target > 0 ? AtLeast(target) : Target(), name_},
                  seconds[0] / kSearchQueries, seconds[1] / kSearchQueries);
  }

  // On average over the queries.
  double RadiusWithHits(double hits) {
    const Column sample = queries_.Gather(Shuffled(2000));
    double radius = 1e-4;
    for (int round = 0; round < 40; ++round) {
      SearchAll(tree_.snapshot(), sample, {.max_distance = radius}, ours_);
      radius *=
          std::min(2.0, std::cbrt(hits * sample.size() / static_cast<double>(ours_.ids.size())));
    }
    return radius;
  }

  std::string table_;
  std::string name_;
  std::vector<T> coordinates_;
  const LiveTree& tree_;
  Column queries_;
  std::vector<T> peer_queries_;
  bool spans_ = true;
  size_t at_once_ = SIZE_MAX;
  Found ours_;
  PeerFound<T> theirs_;
};

template <typename T>
void RaceCompacted(const Cloud& cloud) {
  const Space space = cloud.space(SearchRace<T>::kDtype);
  const LiveTree tree(space, cloud.Table(space));
  SearchRace<T> race("search", cloud, tree, QueriesFor(cloud, kSearchQueries));
  race.Nearest(1, "", 3);
  race.Nearest(10, "", 3);
  race.Within(race.kFloats ? 2 : 0);
  race.NearestAlone(10);
}

// The tree is queried while the points arrive. They come in random order, so that every segment
// spans the whole cloud, and merging is four batches behind. The peer gets a fresh index of the
// points that are left.
template <typename T>
void RaceMidIngest(const Cloud& cloud) {
  const Space space = cloud.space(SearchRace<T>::kDtype);
  const Cloud arriving = cloud.Gather(Shuffled(cloud.size()));
  const PointTable table = arriving.Table(space);
  const LiveTree tree(space);
  tree->NoteQuery();
  tree.Load(table, /*unmerged_batches=*/4);
  std::vector<Row> rows = Shuffled(cloud.size(), 3);
  const size_t kept = cloud.size() / 10 * 9;
  const std::vector<T> coordinates = arriving.As<T>();
  const DynamicKdTree<T> dynamic(coordinates, /*leaf_size=*/16, kBatchRows,
                                 std::span(rows).subspan(kept));
  Ok(tree->Delete(table.ids.Gather(std::span(rows).subspan(kept)), {}));
  // The fresh index gets them in the cloud's own order, which suits its caches best.
  const std::vector<Row> origins = Shuffled(cloud.size());
  rows.resize(kept);
  for (Row& row : rows) row = origins[row];
  std::ranges::sort(rows);
  SearchRace<T> race("mid-ingest", cloud.Gather(rows), tree, QueriesFor(cloud, kSearchQueries));
  race.Nearest(1, "", race.kFloats ? 1.5 : 1.2);
  race.Nearest(10, "", race.kFloats ? 1.5 : 1.2);
  race.NearestInSmallCalls(10);
  race.NearestAlone(10);
  race.NearestBeside(dynamic, 10);
}

// The peer searches unit vectors and returns squared chords, where Farpoint returns metres.
void RaceHaversine(const Datasets& datasets) {
  const Space space{MetricKind::kHaversine, 2, Dtype::kF64};
  const LiveTree tree(space, datasets.Places().Table(space));
  const Cloud cities = datasets.Cities();
  const Cloud near = QueriesFor(cities, kSearchQueries);
  Cloud places{"", 2, {}};
  std::vector<double> unit_vectors;
  for (size_t row = 0; row < near.size(); ++row) {
    constexpr double kDegrees = 180 / std::numbers::pi;
    const std::span<const double> at = near[row];
    places.coordinates.push_back(kDegrees * std::atan2(at[2], std::hypot(at[0], at[1])));
    places.coordinates.push_back(kDegrees * std::atan2(at[1], at[0]));
    std::ranges::copy(UnitVectorOf(places[row][0], places[row][1]),
                      std::back_inserter(unit_vectors));
  }
  const Column queries = places.Table(space).points;
  Found ours;
  PeerFound<double> theirs;
  for (const size_t k : {1, 10}) {
    const auto ask = [&](const KdTree<double>& peer) { peer.Nearest(unit_vectors, k, theirs); };
    const auto peer = BestKdTree<double>(cities.coordinates, ask);
    const std::vector<double> seconds =
        Race({[&] { SearchAll(tree.snapshot(), queries, {.k = k}, ours); }, [&] { ask(*peer); }},
             kRounds);
    for (double& distance : ours.distances) distance = ChordOfAngle(distance / kEarthRadiusMetres);
    RequireSameDistances(ours, theirs);
    ReportSpeedup({"search", fmt::format("{}-NN, haversine", k), "", AtLeast(3), cities.name},
                  seconds[0] / kSearchQueries, seconds[1] / kSearchQueries);
  }
}

}  // namespace

void SearchSuite(const Datasets& datasets) {
  const std::vector<Cloud> clouds = datasets.LowDimensional();
  for (const Cloud& cloud : clouds) RaceCompacted<double>(cloud);
  RaceHaversine(datasets);
  for (const Cloud& cloud : clouds) RaceCompacted<float>(cloud);
  for (const Cloud& cloud : clouds) RaceMidIngest<double>(cloud);
  for (const Cloud& cloud : clouds) RaceMidIngest<float>(cloud);
}

}  // namespace farpoint::bench
