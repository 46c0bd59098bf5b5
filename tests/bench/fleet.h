#pragma once

#include <array>
#include <functional>
#include <random>
#include <thread>

#include "client/client.h"
#include "tests/bench/clouds.h"
#include "tests/bench/remote.h"

namespace farpoint::bench {

inline constexpr size_t kFleetSize = 1'000'000;
inline constexpr size_t kInFlight = 64;

// Vehicles near the cities, each with a tag, and random moves of them.
class Fleet {
 public:
  struct Move {
    uint64_t id;
    double latitude;
    double longitude;
  };

  static constexpr const char* kTree = "fleet";

  Fleet(const Datasets& datasets, size_t size) : cities_(datasets.Places()), size_(size) {}

  size_t size() const { return size_; }
  // A new place for a vehicle, within 0.05 degrees of its city.
  Move MoveOf(uint64_t id);
  Move NextMove() { return MoveOf(random_() % size_); }
  // The next move, with a request id of its own.
  v1::UpsertPointsRequest NextRequest();

  // Up to `count` vehicles from the id `first` on.
  v1::UpsertPointsRequest Batch(uint64_t first, size_t count);
  // Creates a default haversine tree with all vehicles, and compacts it.
  void Load(const Client& client);

 private:
  Cloud cities_;
  size_t size_;
  std::mt19937_64 random_{1};
};

// A server with a fleet in it.
struct FleetServer {
  FleetServer(const Datasets& datasets, size_t size, int replicas = 1)
      : fleet(datasets, size), deployment(replicas) {
    for (test::Server& each : deployment.servers) addresses.push_back(each.AwaitAddress());
    fleet.Load(server().Connect());
    // For the other replicas to compact, and the stores to give back their space.
    std::this_thread::sleep_for(std::chrono::seconds(replicas > 1 || size > kFleetSize ? 10 : 4));
  }

  test::Server& server() { return deployment.servers.front(); }

  Fleet fleet;
  Deployment deployment;
  std::vector<std::string> addresses;
};

// Each keeps `in_flight` single moves under way until `goes_on(acknowledged)` says no, and returns
// how many a second were acknowledged. The calls take turns among the servers.
using GoesOn = std::function<bool(size_t acknowledged)>;
double MoveByCalls(Fleet& fleet, const std::vector<std::string>& addresses, size_t in_flight,
                   const GoesOn& goes_on);
// The same for updates of one point each.
double UpdateByCalls(const std::function<v1::UpdatePointsRequest()>& next,
                     const std::string& address, size_t in_flight, const GoesOn& goes_on);
// Through the client's Upload, one Write() for each.
double MoveByUpload(Fleet& fleet, const Client& client, size_t in_flight, const GoesOn& goes_on);
// Through a generated stub, with a message for each move and half of them in a packet.
double MoveByStream(Fleet& fleet, const std::string& address, size_t in_flight,
                    const GoesOn& goes_on);
// Starts `per_second` calls a second, however long they take, and returns the rate that it reached.
double MoveAtRate(Fleet& fleet, const std::string& address, double per_second,
                  const GoesOn& goes_on);

// Goes on for this long from now.
GoesOn For(double seconds);

}  // namespace farpoint::bench
