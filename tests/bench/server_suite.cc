// A real farpointd on loopback. The callers share the machine's cores with it.
#include <fmt/format.h>
#include <oneapi/tbb/global_control.h>

#include <future>
#include <sstream>
#include <thread>

#include "tests/bench/callers.h"
#include "tests/bench/remote.h"
#include "tests/bench/rivalry.h"
#include "tests/bench/suites.h"

namespace farpoint::bench {
namespace {

using test::Server;
using test::TempFolder;

// The peer builds fastest with the largest leaves that still search well.
void RebuildAfterEachBatch(std::span<const float> coordinates) {
  std::array<std::jthread, 2> builders;
  for (size_t turn = 0; turn < builders.size(); ++turn) {
    builders[turn] = std::jthread([=] {
      for (size_t count = (turn + 1) * kBatchRows; 3 * count <= coordinates.size();
           count += 2 * kBatchRows) {
        const KdTree<float> rebuilt(coordinates.first(3 * count), 64);
      }
    });
  }
}

void RaceIngest(const Cloud& cloud) {
  const std::vector<float> coordinates = cloud.As<float>();
  std::vector<double> compactions;
  std::vector<double> rebuilds;
  const double ours = MedianOf(7, [&] {
    rebuilds.push_back(Seconds([&] { RebuildAfterEachBatch(coordinates); }));
    const BulkLoad load(cloud);
    compactions.push_back(Seconds([&] { Compact(load.client, BulkLoad::kTree); }));
    return load.seconds;
  });
  const double theirs = Median(rebuilds);
  ReportSpeedup({"server", "Durable bulk ingest, until merges settle",
                 "nanoflann, rebuilt after each batch on two threads", AtLeast(3)},
                ours, theirs);
  ReportSpeedup({"server", "The same, and then compacted", "the same"}, ours + Median(compactions),
                theirs);
}

void MeasureSingleCalls(Server& server, const Cloud& cloud) {
  Callers callers(server.AwaitAddress(), "tree", QueriesFor(cloud, 100'000));
  static constexpr std::chrono::duration<double> kTurn{0.25};
  const Work turn = [] { std::this_thread::sleep_for(kTurn); };
  std::vector<double> rates;
  std::vector<double> idle_tails;
  const double share = MedianOf(61, [&] {
    const auto empty_calls = static_cast<double>(callers.Empty(turn).size());
    const std::vector<double> seconds = callers.Nearest(turn);
    rates.push_back(static_cast<double>(seconds.size()) / kTurn.count());
    idle_tails.push_back(Quantile(seconds, 0.99));
    return static_cast<double>(seconds.size()) / empty_calls;
  });
  ReportRatio({"server", "Rate of single 10-NN calls, 16 callers", "an empty RPC", AtLeast(0.8)},
              share, Rate(Median(rates)));

  const Client client = server.Connect();
  const double busy_tail = MedianOf(
      3, [&] { return Quantile(callers.Nearest([&] { Ingest(client, "tree", cloud); }), 0.99); });
  ReportRatio({"server", "p99 of those calls during bulk ingest", "idle", AtMost(3)},
              busy_tail / Median(idle_tails), Duration(busy_tail));
}

// The handler alone. It builds the messages of the reply, but no caller decodes them meanwhile.
void MeasureHandlerThreads(const Cloud& cloud, const v1::NearestRequest& request) {
  const TempFolder folder;
  const auto backend = Ok(test::LocalBackend::Open({.store = {folder.path()}, .merge_threads = 0}));
  Ok(backend->catalog().Create(request.tree(), {.space = cloud.space()}, {}));
  Ok(Ok(backend->catalog().Find(request.tree()))->Upsert(cloud.Table(cloud.space()), {}));
  const Work call = [&] {
    const auto drop = [](const v1::NearestResponse&, bool) { return absl::OkStatus(); };
    Ok(backend->api().Nearest({}, request, drop));
  };
  const auto time_on = [&](size_t threads) {
    const tbb::global_control limit(tbb::global_control::max_allowed_parallelism, threads);
    return Race({call}, 11)[0];
  };
  std::vector<double> one;
  std::vector<double> two;
  std::vector<double> side_by_side;  // Calls that share nothing show what the machine allows.
  for (size_t round = 0; round < 20; ++round) {
    one.push_back(time_on(1));
    two.push_back(time_on(2));
    std::future<double> other = std::async(std::launch::async, time_on, 1);
    const double own = time_on(1);
    side_by_side.push_back(1 / (1 / own + 1 / other.get()));
  }
  ReportSpeedup(
      {"server", "10,000 10-NN queries on two threads, in process", "one thread", AtLeast(1.7)},
      Median(two), Median(one));
  ReportSpeedup({"server", "Two such calls side by side, on a thread each", "one after the other"},
                Median(side_by_side), Median(one));
}

}  // namespace

void PythonSuite(const Datasets& datasets) {
  const TempFolder folder;
  QueriesFor(datasets.Dragon(), 200'000).Save(folder.path() / "queries");
  for (const std::string threads : {"1", "2"}) {
    Server server(folder.path() / threads, {"--threads", threads});
    std::istringstream output(
        RunScript("from_python.py", {server.AwaitAddress(), threads, datasets.folder / "dragon.f64",
                                     folder.path() / "queries", FARPOINT}));
    double ours = 0;
    double theirs = 0;
    for (const char* work :
         {"100,000 10-NN queries in one call", "200,000 with `farpoint nearest --format csv`"}) {
      output >> ours >> theirs;
      ReportSpeedup({"python", work, "SciPy's `cKDTree`", AtLeast(1),
                     threads == "1" ? "one thread" : "two threads"},
                    ours, theirs);
    }
  }
  Server server(folder.path() / "single");
  std::istringstream output(RunScript("single_calls.py", {server.AwaitAddress()}));
  for (const char* call : {"`upsert`", "`update`", "`nearest`"}) {
    double ours = 0;
    double theirs = 0;
    output >> ours >> theirs;
    ReportRatio(
        {"python-calls", "Processor time of a single-point call", "a bare stub", AtMost(2), call},
        ours / theirs, Duration(ours));
  }
}

void ServerSuite(const Datasets& /*datasets*/) {
  const Cloud cloud = Uniform(1'000'000);
  RaceIngest(cloud);

  const TempFolder folder;
  Server one(folder.path() / "one", {"--threads", "1"});
  Server two(folder.path() / "two", {"--threads", "2"});
  const v1::NearestRequest request =
      NearestTo("tree", PointsOf(QueriesFor(cloud, 10'000), 0, 10'000), 10);
  MeasureHandlerThreads(cloud, request);
  std::vector<Work> calls;
  for (Server* server : {&two, &one}) {
    const Client client = server->Connect();
    CreateCube(client, "tree");
    Ingest(client, "tree", cloud);
    Compact(client, "tree");
    calls.emplace_back([&request, client] {
      Ok(client.Nearest(request, [](const auto&) { return absl::OkStatus(); }));
    });
  }
  std::this_thread::sleep_for(std::chrono::seconds(5));  // For the stores to give back their space.
  const std::vector<double> seconds = Race(calls, 101);
  ReportSpeedup({"server", "The same over gRPC", "one thread", AtLeast(1.7)}, seconds[0],
                seconds[1]);
  one.Stop();
  MeasureSingleCalls(two, cloud);
}

}  // namespace farpoint::bench
