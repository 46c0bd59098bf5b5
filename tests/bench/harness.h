// How the benchmarks time work and check it.
#pragma once

#include <filesystem>
#include <functional>
#include <string>
#include <vector>

#include "tests/bench/report.h"

namespace farpoint::bench {

using Work = std::function<void()>;

double Seconds(const Work& work);
// The value that `share` of the others do not exceed.
double Quantile(std::vector<double> values, double share);
inline double Median(std::vector<double> values) { return Quantile(std::move(values), 0.5); }
double Mean(const std::vector<double>& values);
// The median of what `measure` returns.
double MedianOf(int rounds, const std::function<double()>& measure);
// The median seconds of each. They take turns, so that a slow moment of the machine hits all.
std::vector<double> Race(const std::vector<Work>& rivals, int rounds = 7);

// Ends the run unless `holds`, for the speed of a wrong answer means nothing.
void Require(bool holds, const std::string& what);
// Whether a peer's distance in single precision agrees with Farpoint's.
bool Agree(double a, double b);

// The command for a script of this folder, with the Python that $PYTHON names. OpenBLAS gets so
// many threads.
std::vector<std::string> ScriptCommand(const std::string& script,
                                       const std::vector<std::string>& arguments, int threads = 1);
// Runs it, and returns its output.
std::string RunScript(const std::string& script, const std::vector<std::string>& arguments,
                      int threads = 1);

}  // namespace farpoint::bench
