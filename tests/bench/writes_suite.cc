// Single moves of a fleet in a real farpointd, beside Redis. The callers share the cores with both.
#include <fmt/format.h>

#include <thread>

#include "tests/bench/callers.h"
#include "tests/bench/live_tree.h"
#include "tests/bench/redis.h"
#include "tests/bench/suites.h"

namespace farpoint::bench {

namespace {

constexpr size_t kMinute = 60;

void ReportRate(const std::string& work, const std::string& beside, Target target, double ours,
                double theirs) {
  ReportRatio({"writes", work, fmt::format("{}, {}", beside, Rate(theirs)), target}, ours / theirs,
              Rate(ours));
}

// What a server held, second by second, while it took moves.
struct Trace {
  std::vector<double> moves;
  std::vector<double> memory;
  std::vector<double> disk;
};

// A tree's rewrites and RocksDB's compactions make both figures rise and fall, so it compares the
// peaks of two long stretches, after a minute to warm up.
void ReportLevel(const std::string& what, std::span<const double> bytes) {
  bytes = bytes.subspan(kMinute);
  const double early = std::ranges::max(bytes.first(bytes.size() / 2));
  const double late = std::ranges::max(bytes.last(bytes.size() / 2));
  ReportRatio({"writes", what + ", at its peak in minutes 4 and 5", "minutes 2 and 3"},
              late / early, fmt::format("{:.0f} MiB", late / (1 << 20)));
}

// Moves for five minutes.
void MeasureSustained(const Datasets& datasets, Redis& redis) {
  const double before = redis.Move(kInFlight, For(10));
  FleetServer ours(datasets, kFleetSize);
  const auto disk = [&] { return static_cast<double>(ours.deployment.folder.Bytes()); };
  const double disk_at_rest = disk();
  Trace trace;
  GoesOn second = For(1);
  const double rate = MoveByCalls(ours.fleet, ours.addresses, kInFlight, [&](size_t acknowledged) {
    if (second(acknowledged)) return true;
    second = For(1);
    trace.moves.push_back(static_cast<double>(acknowledged));
    trace.memory.push_back(ours.server().MemoryBytes("VmRSS"));
    trace.disk.push_back(disk());
    return trace.moves.size() < 5 * kMinute;
  });
  // Once the tree is compacted and its garbage is gone, the folder has grown by the receipts alone.
  Compact(ours.server().Connect(), Fleet::kTree);
  std::this_thread::sleep_for(std::chrono::seconds(10));
  ours.server().Stop();
  const double receipt_bytes = (disk() - disk_at_rest) / trace.moves.back();
  for (size_t at = 0; at < trace.disk.size(); ++at)
    trace.disk[at] -= receipt_bytes * trace.moves[at];

  ReportRate("64 calls in flight, for five minutes", "Redis on 64 connections", AtLeast(0.4), rate,
             (before + redis.Move(kInFlight, For(10))) / 2);
  ReportLevel("Memory", trace.memory);
  ReportLevel("Disk apart from receipts", trace.disk);
  ReportValue({"writes", "Bytes on disk for each receipt"}, receipt_bytes);
}

// Each is measured on a fresh server, between two turns of Redis.
void RaceRedis(const Datasets& datasets, Redis& redis) {
  const auto race = [&](const std::string& work, size_t connections, Target target, auto move) {
    const double before = redis.Move(connections, For(5));
    const double ours = [&] {
      FleetServer server(datasets, kFleetSize);
      return move(server);
    }();
    ReportRate(work, connections == 1 ? "Redis on one connection" : "Redis on 64 connections",
               target, ours, (before + redis.Move(connections, For(5))) / 2);
  };
  race("64 in flight on one stream, from the C++ client", kInFlight, AtLeast(1),
       [](FleetServer& ours) {
         return MoveByUpload(ours.fleet, ours.server().Connect(), kInFlight, For(30));
       });
  race("The same without `more_batches`, from a generated stub", kInFlight, {},
       [](FleetServer& ours) {
         return MoveByStream(ours.fleet, ours.addresses[0], kInFlight, For(30));
       });
  race("Through Python's buffered writer", kInFlight, AtLeast(2), [](FleetServer& ours) {
    return std::stod(RunScript("buffered_moves.py", {ours.addresses[0], "30"}));
  });
  race("One caller, one move at a time", 1, AtLeast(0.5),
       [](FleetServer& ours) { return MoveByCalls(ours.fleet, ours.addresses, 1, For(10)); });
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
  const auto rate_of = [&](size_t size, int replicas) {
    FleetServer ours(datasets, size, replicas);
    return MoveByCalls(ours.fleet, ours.addresses, kInFlight, For(kMinute));
  };
  // The run that both are compared with stands between them.
  const double large = rate_of(10 * kFleetSize, 1);
  const double plain = rate_of(kFleetSize, 1);
  ReportRate("64 calls in flight, at 10⁷ places", "10⁶ places", AtLeast(0.8), large, plain);
  ReportRate("64 calls in flight, into three replicas", "one server", AtLeast(0.2),
             rate_of(kFleetSize, 3), plain);
  MeasureReadsUnderMoves(datasets);
}

}  // namespace farpoint::bench
