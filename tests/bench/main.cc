// bench: measures Farpoint beside its peers. `./dev bench` gets the data and runs it.
#include <fmt/format.h>
#include <hwy/targets.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <fstream>
#include <iostream>
#include <thread>

#include "tests/bench/harness.h"
#include "tests/bench/peers.h"
#include "tests/bench/suites.h"

namespace farpoint::bench {
namespace {

struct Suite {
  std::string name;
  std::string title;
  void (*run)(const Datasets&);
  bool by_default = true;
};

std::vector<Suite> AllSuites() {
  return {
      {"search", "Nearest and Within in three dimensions", SearchSuite},
      {"order", "The greedy order and k-center", OrderSuite},
      {"embeddings", "k-center in high dimension, beside NumPy", EmbeddingsSuite},
      {"fingerprints", "k-center and nets of bit vectors, beside RDKit", FingerprintsSuite},
      {"dimensions", "Clustered points in 3 to 256 dimensions", DimensionsSuite},
      {"scan", "Nearest in high dimension, and words", ScanSuite},
      {"server", "Over gRPC", ServerSuite},
      {"writes", "Small writes, beside Redis", WritesSuite},
      {"live", "Updates, ranges, boxes, watches and thinning", LiveSuite},
      {"scale", "Ten million points", ScaleSuite},
      {"paper", "The paper's algorithms", PaperSuite},
      {"jobs", "Filters, seeds, Hausdorff and copies", JobsSuite},
      {"python", "From Python", PythonSuite},
      {"cluster", "Replicas and shards", ClusterSuite},
      {"soak", "Ten minutes of mixed calls", SoakSuite, /*by_default=*/false},
  };
}

void DescribeMachine() {
  std::ifstream processors("/proc/cpuinfo");
  std::string line;
  while (std::getline(processors, line) && !line.starts_with("model name")) continue;
  std::cout << fmt::format("{} cores{}; SIMD target {}; nanoflann {}\n",
                           std::thread::hardware_concurrency(),
                           line.substr(std::min(line.find(':'), line.size())),
                           hwy::TargetName(hwy::SupportedTargets() & -hwy::SupportedTargets()),
                           NanoflannVersion())
            << std::flush;
}

int Run(const Datasets& datasets, std::vector<std::string> names) {
  const bool write = std::erase(names, "--write") > 0;
  const std::vector<Suite> suites = AllSuites();
  for (const std::string& name : names) {
    if (std::ranges::count(suites, name, &Suite::name) > 0) continue;
    for (const Suite& suite : suites)
      std::cout << fmt::format("{:12} {}{}\n", suite.name, suite.title,
                               suite.by_default ? "" : " (only by name)");
    return name == "--list" ? EXIT_SUCCESS : EXIT_FAILURE;
  }
  DescribeMachine();
  for (const Suite& suite : suites) {
    if (names.empty() ? !suite.by_default : std::ranges::count(names, suite.name) == 0) continue;
    // Each suite has a process of its own, free of the threads and the heap that others leave.
    if (const pid_t child = fork(); child != 0) {
      int status = 0;
      Require(child > 0 && waitpid(child, &status, 0) == child && status == 0,
              "the suite " + suite.name + " succeeds");
      continue;
    }
    suite.run(datasets);
    PrintTables(std::cout);
    if (write) WriteTables(FARPOINT_SOURCE_DIR "/docs/performance.md");
    break;
  }
  return EXIT_SUCCESS;
}

}  // namespace
}  // namespace farpoint::bench

int main(int argc, char** argv) {
  try {
    farpoint::bench::Require(argc >= 2, "the arguments are DATASETS [SUITE...] [--write | --list]");
    return farpoint::bench::Run({argv[1]}, {argv + 2, argv + argc});
  } catch (const std::exception& error) {
    std::cerr << "bench: " << error.what() << '\n';
    return EXIT_FAILURE;
  }
}
