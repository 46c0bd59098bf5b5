#pragma once

#include <span>
#include <vector>

#include "server/scan/codes.h"
#include "server/scan/collector.h"

namespace farpoint {

// One query's state in a scan of a part's codes. Rows that score within its limit wait, and most
// are dropped again once better scores have lowered that. Only the rest are measured.
class CodeSearch {
 public:
  // The arguments must outlive it.
  CodeSearch(const Coder& coder, const Codes& codes, uint32_t part, Collector& collector);

  // No row with a higher score is wanted.
  float limit() const { return limit_; }
  Probe probe() const { return {bytes_.data(), probe_bias_, limit_}; }

  // Takes a row whose score is known.
  void Add(Row row, float score) {
    if (score > limit_) return;
    waiting_.push_back({score, row});
    if (waiting_.size() == capacity_) Narrow();
  }
  // Scores up to kBlockCodes rows and takes them: those of the bits of `lanes`, from `first` on.
  void Score(Row first, uint32_t lanes);
  // Measures the waiting rows that are still within the limit.
  void Flush();

 private:
  struct Waiting {
    float score;
    Row row;
  };

  void Narrow();
  void Reach(double distance);

  const Coder* coder_;
  const Codes* codes_;
  const Kernel* kernel_;
  uint32_t part_;
  Collector* collector_;
  std::vector<uint8_t> bytes_;  // The query as a probe, and then as a target.
  CodeError error_;
  int32_t probe_bias_;
  int32_t target_bias_;
  double reach_ = kInfinity;
  float limit_ = std::numeric_limits<float>::infinity();
  size_t capacity_;
  std::vector<Waiting> waiting_;
};

}  // namespace farpoint
