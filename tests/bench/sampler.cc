#include "tests/bench/sampler.h"

#include "tests/bench/harness.h"

namespace farpoint::bench {
namespace {

test::Process StartSampler(const std::string& peer, const Cloud& cloud, size_t count,
                           const std::filesystem::path& folder) {
  cloud.Save(folder / "points");
  return {ScriptCommand("samplers.py", {peer, folder / "points", std::to_string(count)}),
          folder / "output"};
}

// The last line that the script prints before it next stands still.
double NextFigure(const test::Process& script) {
  const bool has_paused = script.AwaitPause();
  const std::string output = "\n" + script.Output();
  Require(has_paused, "samplers.py succeeds:" + output);
  return std::stod(output.substr(output.rfind('\n', output.size() - 2)));
}

}  // namespace

Sampler::Sampler(const std::string& peer, const Cloud& cloud, size_t count)
    : script_(StartSampler(peer, cloud, count, folder_.path())), radius_(NextFigure(script_)) {}

double Sampler::seconds() const { return seconds_.empty() ? kInfinity : Median(seconds_); }

void Sampler::Run() {
  if (!is_installed()) return;
  script_.Signal(SIGCONT);
  seconds_.push_back(NextFigure(script_));
}

}  // namespace farpoint::bench
