#include "tests/bench/harness.h"

#include <algorithm>
#include <chrono>
#include <cmath>
#include <cstdlib>
#include <numeric>
#include <stdexcept>

#include "tests/support/backend.h"
#include "tests/support/process.h"

namespace farpoint::bench {

double Seconds(const Work& work) {
  const auto start = std::chrono::steady_clock::now();
  work();
  return std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
}

double Quantile(std::vector<double> values, double share) {
  std::ranges::sort(values);
  return values.at(std::lround(share * static_cast<double>(values.size() - 1)));
}

double Mean(const std::vector<double>& values) {
  return std::reduce(values.begin(), values.end()) / static_cast<double>(values.size());
}

double MedianOf(int rounds, const std::function<double()>& measure) {
  std::vector<double> values(rounds);
  std::ranges::generate(values, measure);
  return Median(values);
}

std::vector<double> Race(const std::vector<Work>& rivals, int rounds) {
  std::vector<std::vector<double>> times(rivals.size());
  for (int round = 0; round < rounds; ++round) {
    for (size_t rival = 0; rival < rivals.size(); ++rival)
      times[rival].push_back(Seconds(rivals[rival]));
  }
  std::vector<double> medians(rivals.size());
  std::ranges::transform(times, medians.begin(), Median);
  return medians;
}

void Require(bool holds, const std::string& what) {
  if (!holds) throw std::runtime_error("it does not hold that " + what);
}

bool Agree(double a, double b) { return std::abs(a - b) <= 1e-3 * std::max(a, b); }

std::vector<std::string> ScriptCommand(const std::string& script,
                                       const std::vector<std::string>& arguments, int threads) {
  const char* python = std::getenv("PYTHON");  // NOLINT(concurrency-mt-unsafe): none sets it.
  std::vector<std::string> command{"env", "OPENBLAS_NUM_THREADS=" + std::to_string(threads),
                                   python == nullptr ? "python3" : python,
                                   FARPOINT_SOURCE_DIR "/tests/bench/" + script};
  command.insert(command.end(), arguments.begin(), arguments.end());
  return command;
}

std::string RunScript(const std::string& script, const std::vector<std::string>& arguments,
                      int threads) {
  const test::TempFolder folder;
  test::Process process(ScriptCommand(script, arguments, threads), folder.path() / "output");
  const int status = process.Stop(/*signal=*/0);
  Require(status == 0, script + " succeeds:\n" + process.Output());
  return process.Output();
}

}  // namespace farpoint::bench
