#pragma once

#include <algorithm>
#include <cstdint>
#include <functional>
#include <utility>

#include "absl/status/status.h"
#include "server/column/yielding.h"
#include "server/metric/metric.h"

namespace farpoint {

// Returns an error once the work should end, as after a deadline. Any thread may call it.
using StopCheck = std::function<absl::Status()>;

// Measures distances for one piece of work, counts them, and says when to stop. Each thread needs
// its own; see Fork(). One that is made under a Yielding also yields, and so do its forks.
class Meter {
 public:
  explicit Meter(const Metric& metric, StopCheck stop = nullptr)
      : metric_(metric), stop_(std::move(stop)) {}

  const Metric& metric() const { return metric_; }
  const StopCheck& stop() const { return stop_; }
  uint64_t evaluations() const { return evaluations_; }
  uint64_t polls() const { return polls_; }

  double Distance(Point a, Point b) {
    ++evaluations_;
    if (metric_.space().metric == MetricKind::kLevenshtein) NoteEditDistance(a.size() * b.size());
    return metric_.Distance(a, b);
  }

  // Counts distances that a SIMD kernel or a forked meter evaluated.
  void Count(uint64_t evaluations) { evaluations_ += evaluations; }
  // Notes other work, in steps about as long as a distance, so that ShouldStop() asks in time.
  void Poll(uint64_t steps) { polls_ += steps; }

  // Cheap enough for an inner loop: it asks the StopCheck only now and then. Once true it stays
  // true, and status() says why.
  bool ShouldStop() {
    if (++polls_ + evaluations_ >= next_check_) [[unlikely]] {
      next_check_ = polls_ + evaluations_ + kCheckInterval;
      if (yields_) YieldNowAndThen();
      if (stop_ && status_.ok()) status_ = stop_();
    }
    return !status_.ok();
  }
  const absl::Status& status() const { return status_; }
  // Passes on the reason for which a forked meter stopped.
  void Stop(const absl::Status& reason) { status_.Update(reason); }

  // A meter for another thread, counting from zero.
  Meter Fork() const {
    Meter forked(metric_, stop_);
    forked.yields_ = yields_;
    return forked;
  }

 private:
  static constexpr uint64_t kCheckInterval = 4096;

  // Brings the next check nearer. Between long texts, one distance takes as long as thousands do
  // between words.
  void NoteEditDistance(size_t cells) {
    constexpr size_t kCellsPerStep = 256;
    next_check_ -= std::min<uint64_t>(next_check_, cells / kCellsPerStep);
  }

  Metric metric_;
  StopCheck stop_;
  bool yields_ = Yielding::IsOn();
  absl::Status status_;
  uint64_t evaluations_ = 0;
  uint64_t polls_ = 0;
  uint64_t next_check_ = kCheckInterval;
};

}  // namespace farpoint
