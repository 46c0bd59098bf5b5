// Updates, ranges, boxes, watches and thinning, each beside the plain call that it is most like.
#include <fmt/format.h>

#include <atomic>
#include <numbers>
#include <thread>

#include "tests/bench/fleet.h"
#include "tests/bench/harness.h"
#include "tests/bench/live_tree.h"
#include "tests/bench/report.h"
#include "tests/bench/suites.h"
#include "tests/support/api_fixture.h"

namespace farpoint::bench {

namespace {

using test::Text;

constexpr double kSeconds = 20;
constexpr double kHour = 3600;

double PlainMoves(const Datasets& datasets) {
  FleetServer ours(datasets, kFleetSize);
  return MoveByCalls(ours.fleet, ours.addresses, kInFlight, For(kSeconds));
}

// Gives all points an expiry, and then updates single ones, which renews theirs.
double UpdateRate(test::Server& server, const std::string& tree, size_t size,
                  const std::function<void(uint64_t id, v1::UpdatePointsRequest&)>& change) {
  const Client client = server.Connect();
  Ok(client.UpdatePoints(Text{
      fmt::format("tree: '{}' ttl_seconds: {} filter {{ conditions {{ key: 'none' values: '' }} }}",
                  tree, kHour)}));
  Compact(client, tree);
  test::Random random(1);
  const auto next = [&] {
    v1::UpdatePointsRequest request;
    request.set_tree(tree);
    request.mutable_ids()->add_uints(random() % size);
    request.add_ttl_seconds(kHour);
    const uint64_t high = random();
    request.set_request_id(fmt::format("{:016x}{:016x}", high, random()));
    change(request.ids().uints(0), request);
    return request;
  };
  return UpdateByCalls(next, server.AwaitAddress(), kInFlight, For(kSeconds));
}

void SetTag(uint64_t id, v1::UpdatePointsRequest& request) {
  *request.add_tags() = MakeTag("status", {id % 2 == 0 ? "busy" : "away"});
}

double FleetUpdates(const Datasets& datasets, bool moves) {
  FleetServer ours(datasets, kFleetSize);
  const auto move = [&](uint64_t id, v1::UpdatePointsRequest& request) {
    const Fleet::Move to = ours.fleet.MoveOf(id);
    *request.mutable_points() = MakePoints({to.latitude, to.longitude}, 2);
  };
  return moves ? UpdateRate(ours.server(), Fleet::kTree, kFleetSize, move)
               : UpdateRate(ours.server(), Fleet::kTree, kFleetSize, SetTag);
}

double EmbeddingUpdates(const Cloud& cloud, const std::string& dtype) {
  Deployment deployment(1);
  const Client client = deployment.servers.front().Connect();
  Ok(client.CreateTree(
      Text{fmt::format("tree: 'T' config {{ metric: METRIC_EUCLIDEAN dimension: {} dtype: {} }}",
                       cloud.dimension, dtype)}));
  Ingest(client, "T", cloud);
  return UpdateRate(deployment.servers.front(), "T", cloud.size(), SetTag);
}

double WatchedMoves(const Datasets& datasets) {
  constexpr size_t kFences = 10'000;
  FleetServer ours(datasets, kFleetSize);
  v1::WatchRequest request =
      Text{fmt::format("within {{ tree: '{}' radius: 5000 }}", Fleet::kTree)};
  std::vector<double> places;
  while (places.size() < 2 * kFences) {
    const Fleet::Move place = ours.fleet.NextMove();
    places.insert(places.end(), {place.latitude, place.longitude});
  }
  *request.mutable_within()->mutable_queries() = MakePoints(places, 2);
  const Client client = ours.server().Connect();
  std::atomic<int64_t> inside = 0;
  const std::jthread watcher([&](const std::stop_token& stop) {
    const auto count = [&](const v1::WatchResponse& change) {
      inside += change.entered().queries_size() - change.left().queries_size();
      return absl::OkStatus();
    };
    Ok(client.Watch(request, count, stop));
  });
  const auto is_up_to_date = [&] {
    return inside == Ok(client.Within(request.within())).neighbors().queries_size();
  };
  Require(test::Eventually(is_up_to_date), "the watch begins with all who are inside");
  const double rate = MoveByCalls(ours.fleet, ours.addresses, kInFlight, For(kSeconds));
  Require(test::Eventually(is_up_to_date), "the changes add up to those who are inside");
  return rate;
}

// Each has a fresh server. Plain moves run before and after.
void MeasureWrites(const Datasets& datasets) {
  const double before = PlainMoves(datasets);
  const double positions = FleetUpdates(datasets, /*moves=*/true);
  const double watched = WatchedMoves(datasets);
  const double tags = FleetUpdates(datasets, /*moves=*/false);
  const double plain = (before + PlainMoves(datasets)) / 2;
  const std::string beside = "plain moves, " + Rate(plain);
  ReportRatio({"live", "Updates of a position, with expiry", beside, AtLeast(0.8)},
              positions / plain, Rate(positions));
  ReportRatio({"live", "Updates of a tag, with expiry", beside, AtLeast(0.8)}, tags / plain,
              Rate(tags));
  ReportRatio({"live", "Moves while 10,000 fences are watched", beside, AtLeast(0.6)},
              watched / plain, Rate(watched));
  const Cloud images = datasets.Fashion().Slice(0, 60'000);
  for (const auto& [name, dtype] : {std::pair("f32", "DTYPE_F32"), {"f64", "DTYPE_F64"}}) {
    const double rate = EmbeddingUpdates(images, dtype);
    ReportRatio({"live", fmt::format("Time of an update of a tag, on 784-D `{}`", name),
                 "one on places", AtMost(2)},
                tags / rate, Rate(rate));
  }
}

// The handlers on a compacted fleet, whose tag `seen` numbers the vehicles in random order.
class LocalFleet {
 public:
  LocalFleet(const Datasets& datasets, size_t size) : fleet_(datasets, size) {
    const Text tree{fmt::format("tree: '{}'", Fleet::kTree)};
    Ok(backend_->CreateTree(Text{tree.text + " config { metric: METRIC_HAVERSINE }"}));
    const std::vector<Row> seen = Shuffled(size);
    for (size_t first = 0; first < size; first += 10 * kBatchRows) {
      v1::UpsertPointsRequest batch = fleet_.Batch(first, 10 * kBatchRows);
      v1::TagColumn& tag = *batch.add_tags();
      tag.set_key("seen");
      for (const uint64_t id : batch.ids().uints()) tag.add_values(std::to_string(seen[id]));
      Ok(backend_->UpsertPoints(batch));
    }
    Ok(backend_->CompactTree(tree));
  }

  const test::LocalBackend& backend() const { return *backend_; }
  v1::Points NextPlace() {
    const Fleet::Move place = fleet_.NextMove();
    return MakePoints({place.latitude, place.longitude}, 2);
  }

  // The mean time of the handler, for one call after another.
  template <typename Request, typename Response>
  double Time(StreamHandler<Request, Response> handler,
              const std::vector<Request>& requests) const {
    const auto discard = [](const Response&, bool) { return absl::OkStatus(); };
    return Seconds([&] {
             for (const Request& request : requests)
               Ok((backend_->api().*handler)({}, request, discard));
           }) /
           static_cast<double>(requests.size());
  }

 private:
  Fleet fleet_;
  test::TempFolder folder_;
  std::unique_ptr<test::LocalBackend> backend_ =
      Ok(test::LocalBackend::Open({.store = {folder_.path()}}));
};

void MeasureRanges(LocalFleet& fleet) {
  test::Random random(1);
  std::vector<double> seconds;
  const double ratio = MedianOf(9, [&] {
    std::vector<v1::NearestRequest> plain(5000);
    std::vector<v1::NearestRequest> ranged(plain.size());
    for (v1::NearestRequest& request : plain)
      request = NearestTo(Fleet::kTree, fleet.NextPlace(), 10);
    for (v1::NearestRequest& request : ranged) {
      const uint64_t low = random() % (kFleetSize - kFleetSize / 10);
      request = NearestTo(Fleet::kTree, fleet.NextPlace(), 10);
      *request.mutable_filter() = WithRange(
          {}, "seen", Text{fmt::format("at_least: '{}' below: '{}'", low, low + kFleetSize / 10)});
    }
    seconds.push_back(fleet.Time(&Api::Nearest, ranged));
    return seconds.back() / fleet.Time(&Api::Nearest, plain);
  });
  ReportRatio(
      {"live", "Time of 10-NN under a new range that matches a tenth", "unfiltered", AtMost(5)},
      ratio, Duration(Median(seconds)));
}

// Each box has the area of the circle that holds 100 points, and each Within as many hits as its
// box.
void MeasureBoxes(LocalFleet& fleet, const std::string& size) {
  constexpr double kDegree = std::numbers::pi / 180;
  std::vector<v1::ScanPointsRequest> boxes;
  std::vector<v1::WithinRequest> balls;
  while (boxes.size() < 5000) {
    const v1::Points place = fleet.NextPlace();
    const auto reach_of = [&](uint32_t k) {
      return *Ok(fleet.backend().Nearest(NearestTo(Fleet::kTree, place, k)))
                  .neighbors()
                  .distances()
                  .rbegin();
    };
    const double latitude = place.coordinates(0);
    const double longitude = place.coordinates(1);
    const double north =
        reach_of(100) * std::sqrt(std::numbers::pi) / 2 / kEarthRadiusMetres / kDegree;
    const double east = north / std::cos(latitude * kDegree);
    if (std::abs(latitude) + north > 90 || std::abs(longitude) + east > 180) continue;
    v1::ScanPointsRequest& box = boxes.emplace_back(Text{fmt::format("tree: '{}'", Fleet::kTree)});
    *box.mutable_filter() =
        WithBox({}, {latitude - north, longitude - east}, {latitude + north, longitude + east});
    v1::WithinRequest& ball =
        balls.emplace_back(Text{fmt::format("tree: '{}' include_points: true", Fleet::kTree)});
    *ball.mutable_queries() = place;
    ball.set_radius(
        reach_of(std::max<uint32_t>(Ok(fleet.backend().ScanPoints(box)).point_count(), 1)));
  }
  std::vector<double> seconds;
  const double ratio = MedianOf(9, [&] {
    seconds.push_back(fleet.Time(&Api::ScanPoints, boxes));
    return seconds.back() / fleet.Time(&Api::Within, balls);
  });
  ReportRatio(
      {"live", "Time of a box with about 100 hits, at " + size, "a Within of as many", AtMost(3)},
      ratio, Duration(Median(seconds)));
}

// Returns the seconds until the last batch is acknowledged, and the share of the points that stay.
std::pair<double, double> Load(const Cloud& cloud, std::optional<double> separation) {
  constexpr size_t kRows = 50'000;
  Deployment deployment(1);
  const Client client = deployment.servers.front().Connect();
  CreateCube(client, "T");
  uint64_t kept = 0;
  const double seconds = Seconds([&] {
    Upload upload =
        client.StartUpload([&](const v1::UpsertPointsResponse& ack) { kept = ack.point_count(); });
    for (size_t first = 0; first < cloud.size(); first += kRows) {
      v1::UpsertPointsRequest batch = Text{"tree: 'T'"};
      *batch.mutable_points() = PointsOf(cloud, first, std::min(kRows, cloud.size() - first));
      if (separation) batch.set_min_separation(*separation);
      Ok(upload.Write(std::move(batch)));
    }
    Ok(upload.Finish());
  });
  return {seconds, static_cast<double>(kept) / static_cast<double>(cloud.size())};
}

void MeasureThinning(const Cloud& dragon) {
  const auto [low, high] = std::ranges::minmax(dragon.coordinates);
  for (const double share : {0.0002, 0.002, 0.01}) {
    std::vector<double> seconds;
    double kept = 0;
    const double ratio = MedianOf(5, [&] {
      std::tie(seconds.emplace_back(), kept) = Load(dragon, share * (high - low));
      return seconds.back() / Load(dragon, std::nullopt).first;
    });
    ReportRatio({"live", fmt::format("Time of thinning the dragon to {:.0f}%", 100 * kept),
                 "loading it", AtMost(2)},
                ratio, Duration(Median(seconds)));
  }
}

}  // namespace

void LiveSuite(const Datasets& datasets) {
  MeasureThinning(datasets.Dragon());
  {
    LocalFleet fleet(datasets, kFleetSize);
    MeasureRanges(fleet);
    MeasureBoxes(fleet, "10⁶ places");
  }
  {
    LocalFleet fleet(datasets, 10 * kFleetSize);
    MeasureBoxes(fleet, "10⁷ places");
  }
  MeasureWrites(datasets);
}

}  // namespace farpoint::bench
