// Single moves of a fleet in a real farpointd, beside Redis. The callers share the cores with both.
#include <fmt/format.h>

#include <thread>

#include "storage/store.h"
#include "tests/bench/callers.h"
#include "tests/bench/live_tree.h"
#include "tests/bench/redis.h"
#include "tests/bench/suites.h"

namespace farpoint::bench {

namespace {

constexpr size_t kMinute = 60;
constexpr size_t kTurnSeconds = 2;

void ReportRate(const std::string& work, const std::string& beside, Target target, double ours,
                double theirs) {
  ReportRatio({"writes", work, fmt::format("{}, {}", beside, Rate(theirs)), target}, ours / theirs,
              Rate(ours));
}

// Farpoint moves for `seconds` in all, in turns with Redis, so that both meet the same slow moments
// of the host. Meanwhile it stands still, and so catches up on nothing.
struct Contest {
  std::string work;
  Target target;
  size_t connections = kInFlight;  // To Redis.
  size_t seconds = 30;
  size_t turn_seconds = kTurnSeconds;
};

// `move` goes on for so many seconds, and returns its rate.
void RunContest(const Contest& contest, Redis& redis, FleetServer& ours,
                const std::function<double(double seconds)>& move) {
  const auto turn = static_cast<double>(contest.turn_seconds);
  const auto redis_turn = [&] {
    ours.deployment.Pause();
    // A quarter of a short turn is too short for the server to take its tree for idle.
    const double rate = redis.Move(contest.connections, For(turn / 4));
    ours.deployment.Resume();
    return rate;
  };
  std::vector<double> our_rates;
  std::vector<double> their_rates{redis_turn()};
  while (our_rates.size() * contest.turn_seconds < contest.seconds) {
    our_rates.push_back(move(turn));
    their_rates.push_back(redis_turn());
  }
  ReportRate(contest.work,
             contest.connections == 1 ? "Redis on one connection" : "Redis on 64 connections",
             contest.target, Mean(our_rates), Mean(their_rates));
}

// What a server held after each of its turns.
struct Trace {
  std::vector<double> moves;
  std::vector<double> memory;
  std::vector<double> disk;
};

// A tree's rewrites and RocksDB's compactions make both figures rise and fall, so it compares two
// long stretches, after a minute to warm up. A `quantile` of 1 takes their peaks.
void ReportLevel(const std::string& what, std::span<const double> bytes, double quantile) {
  const auto first = bytes.begin() + kMinute / kTurnSeconds;
  const auto middle = first + (bytes.end() - first) / 2;
  const double early = Quantile({first, middle}, quantile);
  const double late = Quantile({middle, bytes.end()}, quantile);
  ReportRatio({"writes", what + " in minutes 4 and 5", "minutes 2 and 3"}, late / early,
              fmt::format("{:.0f} MiB", late / (1 << 20)));
}

// Stops the server, and leaves in its folder only the compacted tree and the receipts.
void StopAndTidy(FleetServer& ours) {
  Compact(ours.server().Connect(), Fleet::kTree);
  ours.server().Stop();
  Ok(Ok(storage::Store::Open({ours.deployment.DataDir(0)}))->CollectGarbage());
}

void MeasureSustained(const Datasets& datasets, Redis& redis) {
  FleetServer ours(datasets, kFleetSize);
  const auto disk = [&] { return static_cast<double>(ours.deployment.folder.Bytes()); };
  const double disk_at_rest = disk();
  Trace trace;
  RunContest(
      {"64 calls in flight, for five minutes", AtLeast(0.4), kInFlight, 5 * kMinute}, redis, ours,
      [&](double seconds) {
        const double rate = MoveByCalls(ours.fleet, ours.addresses, kInFlight, For(seconds));
        trace.moves.push_back((trace.moves.empty() ? 0 : trace.moves.back()) + rate * seconds);
        trace.memory.push_back(ours.server().MemoryBytes("VmRSS"));
        trace.disk.push_back(disk());
        return rate;
      });
  StopAndTidy(ours);
  const double receipt_bytes = (disk() - disk_at_rest) / trace.moves.back();
  for (size_t at = 0; at < trace.disk.size(); ++at)
    trace.disk[at] -= receipt_bytes * trace.moves[at];
  ReportLevel("Memory, at its peak", trace.memory, 1);
  ReportLevel("Disk apart from receipts, its median", trace.disk, 0.5);
  ReportLevel("The same at its peak", trace.disk, 1);
  ReportValue({"writes", "Bytes on disk for each receipt"}, receipt_bytes);
}

// Each is measured on a fresh server.
void RaceRedis(const Datasets& datasets, Redis& redis) {
  const auto race = [&](const Contest& contest, auto move) {
    FleetServer ours(datasets, kFleetSize);
    RunContest(contest, redis, ours, [&](double seconds) { return move(ours, seconds); });
  };
  race({"64 in flight on one stream, from the C++ client", AtLeast(1), kInFlight, kMinute},
       [](FleetServer& ours, double seconds) {
         return MoveByUpload(ours.fleet, ours.server().Connect(), kInFlight, For(seconds));
       });
  race({"The same without `more_batches`, from a generated stub"},
       [](FleetServer& ours, double seconds) {
         return MoveByStream(ours.fleet, ours.addresses[0], kInFlight, For(seconds));
       });
  // In one turn, since the server would compact while the script starts.
  race({.work = "Through Python's buffered writer", .target = AtLeast(2), .turn_seconds = 30},
       [](FleetServer& ours, double seconds) {
         return std::stod(
             RunScript("buffered_moves.py", {ours.addresses[0], fmt::format("{}", seconds)}));
       });
  race({"One caller, one move at a time", AtLeast(0.5), 1}, [](FleetServer& ours, double seconds) {
    return MoveByCalls(ours.fleet, ours.addresses, 1, For(seconds));
  });
}

// A larger fleet or more replicas, beside the usual fleet on one server.
struct Variant {
  std::string work;
  std::string beside;
  Target target;
  size_t size;
  int replicas;
};

// Both move for a minute, in turns, so that they meet the same slow moments of the host.
void RaceOneServer(const Datasets& datasets, const Variant& variant) {
  constexpr double kTurn = 0.5;  // Too short for the other to take its tree for idle.
  FleetServer ours(datasets, variant.size, variant.replicas);
  FleetServer plain(datasets, kFleetSize);
  const auto turn = [&](FleetServer& moving, const FleetServer& waiting) {
    waiting.deployment.Pause();
    const double rate = MoveByCalls(moving.fleet, moving.addresses, kInFlight, For(kTurn));
    waiting.deployment.Resume();
    return rate;
  };
  std::vector<double> our_rates;
  std::vector<double> plain_rates;
  while (static_cast<double>(our_rates.size()) * kTurn < kMinute) {
    our_rates.push_back(turn(ours, plain));
    plain_rates.push_back(turn(plain, ours));
  }
  ReportRate(variant.work, variant.beside, variant.target, Mean(our_rates), Mean(plain_rates));
}

void MeasureReadsUnderMoves(const Datasets& datasets) {
  FleetServer ours(datasets, kFleetSize);
  Cloud queries{"", 2, {}};
  while (queries.size() < 100'000) {
    const Fleet::Move place = ours.fleet.NextMove();
    queries.coordinates.insert(queries.coordinates.end(), {place.latitude, place.longitude});
  }
  Callers callers(ours.addresses[0], Fleet::kTree, queries);
  const double idle = Quantile(
      callers.Nearest([] { std::this_thread::sleep_for(std::chrono::seconds(10)); }), 0.99);
  double rate = 0;
  const double busy = Quantile(
      callers.Nearest([&] { rate = MoveAtRate(ours.fleet, ours.addresses[0], 5000, For(20)); }),
      0.99);
  ReportRatio(
      {"writes",
       fmt::format("p99 of single 10-NN calls from 16 callers, under moves at {}", Rate(rate)),
       "idle", AtMost(3)},
      busy / idle, Duration(busy));
}

}  // namespace

void WritesSuite(const Datasets& datasets) {
  {
    Fleet fleet(datasets, kFleetSize);
    Redis redis(fleet);
    MeasureSustained(datasets, redis);
    RaceRedis(datasets, redis);
  }
  RaceOneServer(datasets, {"64 calls in flight, at 10⁷ places", "10⁶ places", AtLeast(0.8),
                           10 * kFleetSize, 1});
  RaceOneServer(datasets, {"64 calls in flight, into three replicas", "one server", AtLeast(0.2),
                           kFleetSize, 3});
  MeasureReadsUnderMoves(datasets);
}

}  // namespace farpoint::bench
