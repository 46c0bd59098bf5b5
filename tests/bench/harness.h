// How the benchmarks time work and report it.
#pragma once

#include <filesystem>
#include <functional>
#include <string>
#include <vector>

namespace farpoint::bench {

using Work = std::function<void()>;

double Seconds(const Work& work);
// The value that `share` of the others do not exceed.
double Quantile(std::vector<double> values, double share);
inline double Median(std::vector<double> values) { return Quantile(std::move(values), 0.5); }
// The median of what `measure` returns.
double MedianOf(int rounds, const std::function<double()>& measure);
// The median seconds of each. They take turns, so that a slow moment of the machine hits all.
std::vector<double> Race(const std::vector<Work>& rivals, int rounds = 7);

struct Target {
  enum class Kind : uint8_t { kNone, kAtLeast, kAtMost };
  Kind kind = Kind::kNone;
  double bound = 0;
};
inline Target AtLeast(double bound) { return {Target::Kind::kAtLeast, bound}; }
inline Target AtMost(double bound) { return {Target::Kind::kAtMost, bound}; }

// Starts a Markdown table on standard output.
void BeginTable(const std::string& title);
// Prints a row: what was measured, the two measurements, and the figure that the target is for.
void Report(const std::string& work, const std::string& ours, const std::string& beside,
            double figure, Target target = {});
// A row whose figure is how many times faster Farpoint is than `peer`.
void ReportSpeedup(const std::string& work, double our_seconds, const std::string& peer,
                   double their_seconds, Target target = {});
void Skip(const std::string& work, const std::string& why);
// Such as "1.25 µs".
std::string Duration(double seconds);

// Ends the run unless `holds`, for the speed of a wrong answer means nothing.
void Require(bool holds, const std::string& what);
// Whether a peer's distance in single precision agrees with Farpoint's.
bool Agree(double a, double b);

// Runs a script of this folder with the Python that $PYTHON names, and returns its output.
std::string RunScript(const std::string& script, const std::vector<std::string>& arguments);

}  // namespace farpoint::bench
