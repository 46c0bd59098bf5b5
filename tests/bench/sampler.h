#pragma once

#include <string>
#include <vector>

#include "tests/bench/clouds.h"
#include "tests/support/backend.h"
#include "tests/support/process.h"

namespace farpoint::bench {

// fpsample or GUDHI in samplers.py, which stands still between its runs.
class Sampler {
 public:
  // Each run takes `count` points of the cloud.
  Sampler(const std::string& peer, const Cloud& cloud, size_t count);

  bool is_installed() const { return radius_ > 0; }
  // The covering radius of its first 1,000 points.
  double radius() const { return radius_; }
  // The median of its runs, or infinity without any.
  double seconds() const;

  // Does nothing unless it is installed.
  void Run();
  void ForgetRuns() { seconds_.clear(); }

 private:
  test::TempFolder folder_;
  test::Process script_;
  double radius_;
  std::vector<double> seconds_;
};

}  // namespace farpoint::bench
