// Sixteen clients mix every kind of write and query on a million points, and two more watch them. A
// checker replays the writes in the order of their versions, and checks sampled answers by brute
// force at their own.
#include <fmt/format.h>

#include <atomic>
#include <cmath>
#include <map>
#include <mutex>
#include <random>
#include <set>
#include <thread>

#include "tests/bench/harness.h"
#include "tests/bench/live_tree.h"
#include "tests/bench/remote.h"
#include "tests/bench/suites.h"
#include "tests/support/messages.h"

namespace farpoint::bench {
namespace {

constexpr size_t kSoakPoints = 1'000'000;
constexpr size_t kSoakClients = 16;
constexpr int kSoakMinutes = 10;

using Spot = std::array<float, 3>;
using Placed = std::vector<std::pair<uint64_t, Spot>>;
using Hits = std::vector<std::pair<double, uint64_t>>;

// The point of each id, in a plain array.
struct Plain {
  std::vector<std::optional<Spot>> spots;

  static double Distance(const Spot& a, const Spot& b) {
    double sum = 0;
    for (size_t axis = 0; axis < 3; ++axis) sum += std::pow(double{a[axis]} - b[axis], 2);
    return std::sqrt(sum);
  }

  // Of the points that `keep` passes, the k with the least `sign` times the distance.
  Hits Search(const Spot& query, size_t k, double sign, auto keep) const {
    Hits hits;
    for (uint64_t id = 0; id < spots.size(); ++id) {
      if (const auto& spot = spots[id]; spot && keep(id, Distance(query, *spot)))
        hits.emplace_back(sign * Distance(query, *spot), id);
    }
    std::ranges::partial_sort(hits,
                              hits.begin() + static_cast<ptrdiff_t>(std::min(k, hits.size())));
    hits.resize(std::min(k, hits.size()));
    for (auto& hit : hits) hit.first *= sign;
    return hits;
  }

  Hits Order(size_t k) const {
    std::vector<double> gaps(spots.size());
    std::ranges::transform(spots, gaps.begin(),
                           [](const auto& spot) { return spot ? kInfinity : -1; });
    Hits order;
    while (order.size() < k) {
      const uint64_t next = std::ranges::max_element(gaps) - gaps.begin();
      order.emplace_back(gaps[next], next);
      for (uint64_t id = 0; id < spots.size(); ++id)
        gaps[id] =
            std::min(gaps[id], Distance(spots[next].value_or(Spot()), spots[id].value_or(Spot())));
    }
    return order;
  }
};

Hits Paired(const auto& distances, const v1::Ids& ids) {
  Hits hits(distances.size());
  for (int row = 0; row < distances.size(); ++row) hits[row] = {distances[row], ids.uints(row)};
  return hits;
}

class Soak {
 public:
  explicit Soak(const Cloud& cloud)
      : plain_{std::vector<std::optional<Spot>>(cloud.size() + cloud.size() / 50)} {
    for (size_t id = 0; id < cloud.size(); ++id)
      std::ranges::copy(cloud[id], plain_.spots[id].emplace().begin());
    version_ = acknowledged_ = cloud.size() / kBatchRows;
    tagged_.resize(plain_.spots.size());
  }

  void Call(const Client& client, size_t number, std::mt19937_64& random) {
    floors_[number] = acknowledged_.load();
    const size_t roll = random() % 1000;
    Count(roll < 50    ? Write(client, roll, random)
          : roll < 995 ? Search(client, roll, random)
                       : Survey(client, random));
  }

  void WatchFence(const Client& client, const std::stop_token& stop) {
    std::set<uint64_t> inside;
    const auto on_change = [&](const v1::WatchResponse& change) {
      for (const uint64_t id : change.left().ids().uints()) inside.erase(id);
      inside.insert(change.entered().ids().uints().begin(), change.entered().ids().uints().end());
      Sample(change.version(), kOfFence, [this, inside] {
        const auto is_inside = [](uint64_t, double distance) { return distance <= 0.125; };
        std::set<uint64_t> expected;
        for (const auto& hit : plain_.Search({0.5, 0.5, 0.5}, SIZE_MAX, 1, is_inside))
          expected.insert(hit.second);
        ++watched;
        return inside == expected;
      });
      return absl::OkStatus();
    };
    Count(client.Watch(
        test::Text{
            "within { tree: 'tree' radius: 0.125 queries { coordinates_f32: [0.5, 0.5, 0.5] } }"},
        on_change, stop));
  }

  void WatchCenters(const Client& client, const std::stop_token& stop) {
    const auto on_change = [&](const v1::WatchResponse& change) {
      SampleOrder(change.version(), kOfCenters, change.kcenter().centers());
      return absl::OkStatus();
    };
    Count(client.Watch(test::Text{"kcenter { tree: 'tree' k: 20 }"}, on_change, stop));
  }

  // Goes as far as no call under way can name an earlier version.
  void Check() {
    while (version_ < std::ranges::min_element(
                          floors_, {}, [](const auto& floor) { return floor.load(); })
                          ->load()) {
      std::unique_lock lock(mutex_);
      if (!writes_.contains(version_ + 1)) return;
      const auto samples = samples_.extract(version_);
      const auto write = writes_.extract(++version_);
      lock.unlock();
      if (samples) {
        for (const auto& [every, is_right] : samples.mapped()) ++(is_right() ? right : wrong);
      }
      write.mapped()();
    }
  }

  std::atomic<uint64_t> calls = 0;
  std::atomic<uint64_t> errors = 0;
  uint64_t right = 0;
  uint64_t wrong = 0;
  uint64_t watched = 0;  // How many of those were answers of the fence.

 private:
  // A scan of a million points takes a while, so only one version in so many has a sample.
  enum Every : uint8_t { kOfCenters = 1, kOfOrders = 5, kOfSearches = 16, kOfFence = 101 };

  void Count(const absl::Status& status) {
    if (!status.ok() && errors++ == 0) fmt::print(stderr, "{}\n", status.ToString());
    ++calls;
  }

  static Spot AnySpot(std::mt19937_64& random) {
    std::uniform_real_distribution<float> unit;
    return {unit(random), unit(random), unit(random)};
  }

  void Record(uint64_t version, Work write) {
    const std::lock_guard lock(mutex_);
    writes_[version] = std::move(write);
    acknowledged_ = std::max(acknowledged_.load(), version);
  }

  void Sample(uint64_t version, Every every, std::function<bool()> is_right) {
    const std::lock_guard lock(mutex_);
    if (version % every == 0 && version >= version_)
      samples_[version].insert({every, std::move(is_right)});
  }

  void SampleOrder(uint64_t version, Every every, const v1::Order& order) {
    Sample(version, every, [this, hits = Paired(order.insertion_distances(), order.ids())] {
      return hits == plain_.Order(hits.size());
    });
  }

  // Adds random ids and points to a request, and returns them.
  Placed AddRows(size_t count, std::mt19937_64& random, auto& request) const {
    Placed rows(count);
    for (auto& [id, spot] : rows) {
      request.mutable_ids()->add_uints(id = random() % plain_.spots.size());
      for (const float coordinate : spot = AnySpot(random))
        request.mutable_points()->add_coordinates_f32(coordinate);
    }
    return rows;
  }

  absl::Status Write(const Client& client, size_t roll, std::mt19937_64& random) {
    if (roll < 25) return Upsert(client, /*thins=*/roll < 3, random);
    if (roll < 36) return Update(client, /*moves=*/roll < 31, random);
    if (roll < 45) return roll < 44 ? Delete(client, random) : DeleteBall(client, random);
    // Each expiry makes a version that no reply names, so they are in a tree of their own.
    v1::UpsertPointsRequest brief = test::Text{"tree: 'brief' ttl_seconds: 1"};
    AddRows(20, random, brief);
    return client.UpsertPoints(brief).status();
  }

  absl::Status Upsert(const Client& client, bool thins, std::mt19937_64& random) {
    v1::UpsertPointsRequest request = test::Text{"tree: 'tree' tags { key: 'new' }"};
    Placed rows = AddRows(200, random, request);
    while (request.tags(0).values_size() < std::ssize(rows))
      request.mutable_tags(0)->add_values("yes");
    if (thins) request.set_min_separation(0.005);
    ASSIGN_OR_RETURN(const auto reply, client.UpsertPoints(request));
    if (thins) {
      const Placed all = std::exchange(rows, {});
      for (const uint32_t row : reply.kept_rows()) rows.push_back(all.at(row));
    }
    Record(reply.version(), [this, rows] {
      for (const auto& [id, spot] : rows) {
        plain_.spots[id] = spot;
        tagged_[id] = true;
      }
    });
    return absl::OkStatus();
  }

  // Moves some points, or else takes their tag off.
  absl::Status Update(const Client& client, bool moves, std::mt19937_64& random) {
    v1::UpdatePointsRequest request = test::Text{
        moves ? "tree: 'tree' ttl_seconds: 1e6" : "tree: 'tree' tags { key: 'new' values: '' }"};
    const Placed rows = AddRows(20, random, request);
    if (!moves) request.clear_points();
    ASSIGN_OR_RETURN(const auto reply, client.UpdatePoints(request));
    Record(reply.version(), [this, moves, rows] {
      for (const auto& [id, spot] : rows) {
        if (moves && plain_.spots[id]) plain_.spots[id] = spot;
        if (!moves) tagged_[id] = false;
      }
    });
    return absl::OkStatus();
  }

  absl::Status Delete(const Client& client, std::mt19937_64& random) {
    v1::DeletePointsRequest request = test::Text{"tree: 'tree'"};
    while (request.ids().uints_size() < 12)
      request.mutable_ids()->add_uints(random() % plain_.spots.size());
    ASSIGN_OR_RETURN(const auto reply, client.DeletePoints(request));
    Record(reply.version(), [this, request] {
      for (const uint64_t id : request.ids().uints()) plain_.spots[id].reset();
    });
    return absl::OkStatus();
  }

  absl::Status DeleteBall(const Client& client, std::mt19937_64& random) {
    constexpr double kRadius = 0.015;
    const Spot center = AnySpot(random);
    ASSIGN_OR_RETURN(const auto reply, client.DeletePoints(test::Text{fmt::format(
                                           "tree: 'tree' filter {{ conditions {{ ball {{ radius: "
                                           "{} center {{ coordinates_f32: [{}] }} }} }} }}",
                                           kRadius, fmt::join(center, ", "))}));
    Record(reply.version(), [this, center] {
      for (std::optional<Spot>& spot : plain_.spots) {
        if (spot && Plain::Distance(center, *spot) <= kRadius) spot.reset();
      }
    });
    return absl::OkStatus();
  }

  absl::Status Search(const Client& client, size_t roll, std::mt19937_64& random) {
    const Spot query = AnySpot(random);
    const bool filtered = random() % 4 == 0;
    const std::string text =
        fmt::format("tree: 'tree' queries {{ coordinates_f32: [{}] }} {} ", fmt::join(query, ", "),
                    filtered ? "filter { conditions { key: 'new' values: 'yes' } }" : "");
    const auto sample = [&](const auto& reply, size_t k, double sign, double radius) {
      RETURN_IF_ERROR(reply.status());
      Sample(reply->version(), kOfSearches,
             [=, this, hits = Paired(reply->neighbors().distances(), reply->neighbors().ids())] {
               return hits == plain_.Search(query, k, sign, [&](uint64_t id, double distance) {
                 return distance <= radius && (!filtered || tagged_[id]);
               });
             });
      return absl::OkStatus();
    };
    if (roll < 600) return sample(client.Nearest(test::Text{text + "k: 10"}), 10, 1, kInfinity);
    if (roll < 850)
      return sample(client.Within(test::Text{text + "radius: 0.02"}), SIZE_MAX, 1, 0.02);
    if (roll < 900) return sample(client.Farthest(test::Text{text + "k: 3"}), 3, -1, kInfinity);
    return client.Within(test::Text{text + "radius: 0.1 count_only: true"}).status();
  }

  // The queries that look at all points.
  absl::Status Survey(const Client& client, std::mt19937_64& random) {
    const auto sample = [&](const auto& reply, auto order_of) {
      RETURN_IF_ERROR(reply.status());
      SampleOrder(reply->version(), kOfOrders, std::invoke(order_of, *reply));
      return absl::OkStatus();
    };
    const size_t roll = random() % 100;
    if (roll < 25)
      return sample(client.Prefix(test::Text{"tree: 'tree' k: 12"}), &v1::PrefixResponse::order);
    if (roll < 50)
      return sample(client.KCenter(test::Text{"tree: 'tree' k: 8"}), &v1::KCenterResponse::centers);
    if (roll < 75)
      return sample(client.Net(test::Text{"tree: 'tree' radius: 0.7"}), &v1::NetResponse::order);
    if (roll < 85) return client.Coverage(test::Text{"tree: 'tree' k: 100"}).status();
    if (roll < 98)
      return client.KCenter(test::Text{"tree: 'tree' k: 100 options { approximate: true }"})
          .status();
    if (roll < 99)
      return client
          .Hausdorff(test::Text{"tree: 'tree' other_tree: 'tree' other_filter { conditions { key: "
                                "'new' values: 'yes' } } epsilon: 1"})
          .status();
    return client.Assign(test::Text{"tree: 'tree' k: 10"},
                         [](const auto&) { return absl::OkStatus(); });
  }

  Plain plain_;
  std::vector<bool> tagged_;
  uint64_t version_;  // Of those two.
  std::atomic<uint64_t> acknowledged_;
  std::array<std::atomic<uint64_t>, kSoakClients> floors_{};
  std::mutex mutex_;
  std::map<uint64_t, Work> writes_;
  std::map<uint64_t, std::map<Every, std::function<bool()>>> samples_;
};

}  // namespace

void SoakSuite(const Datasets& /*datasets*/) {
  const Cloud cloud = Uniform(kSoakPoints);
  const test::TempFolder folder;
  test::Server server(folder.path() / "data");
  CreateCube(server.Connect(), "tree");
  CreateCube(server.Connect(), "brief");
  Ingest(server.Connect(), "tree", cloud);
  Soak soak(cloud);
  std::vector<double> memory;
  {
    const std::jthread checker([&](const std::stop_token& stop) {
      for (; !stop.stop_requested(); std::this_thread::sleep_for(std::chrono::milliseconds(10)))
        soak.Check();
    });
    const std::jthread fence(std::bind_front(&Soak::WatchFence, &soak, server.Connect()));
    const std::jthread centers(std::bind_front(&Soak::WatchCenters, &soak, server.Connect()));
    std::array<std::jthread, kSoakClients> clients;
    for (size_t number = 0; number < clients.size(); ++number) {
      clients[number] = std::jthread(
          [&, number, client = server.Connect({.retry_for = {}})](const std::stop_token& stop) {
            for (std::mt19937_64 random(number); !stop.stop_requested();)
              soak.Call(client, number, random);
          });
    }
    for (; std::ssize(memory) < 60 * kSoakMinutes;
         std::this_thread::sleep_for(std::chrono::seconds(1)))
      memory.push_back(server.MemoryBytes("VmRSS") / (1 << 20));
  }
  const v1::Tree tree = Ok(server.Connect().VerifyTree(test::Text{"tree: 'tree'"})).tree();
  ReportValue({"soak", "Errors", "", AtMost(0)}, static_cast<double>(soak.errors),
              fmt::format("in {} calls, {} of them writes", soak.calls.load(),
                          tree.version() - kSoakPoints / kBatchRows));
  ReportValue({"soak", "Wrong answers", "", AtMost(0)}, static_cast<double>(soak.wrong),
              fmt::format("among {} sampled, {} of them of the fence", soak.right + soak.wrong,
                          soak.watched));
  const double early = Median({memory.begin() + 120, memory.begin() + 300});
  const double late = Median({memory.end() - 180, memory.end()});
  ReportRatio({"soak", "Median resident memory, minutes 8 to 10", "minutes 3 to 5", AtMost(1.1)},
              late / early,
              fmt::format("{:.0f} MiB; peak {:.0f} MiB", late, std::ranges::max(memory)));
  std::this_thread::sleep_for(std::chrono::seconds(2));
  Require(Ok(server.Connect().GetTree(test::Text{"tree: 'brief'"})).tree().point_count() == 0,
          "every point has expired");
  Require(soak.watched > 0 && soak.wrong == 0 && soak.errors == 0,
          "the soak had only right answers");
}

}  // namespace farpoint::bench
