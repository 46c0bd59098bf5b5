#include "server/scan/code_search.h"

#include <algorithm>
#include <bit>

namespace farpoint {

CodeSearch::CodeSearch(const Coder& coder, const Codes& codes, uint32_t part, Collector& collector)
    : coder_(&coder),
      codes_(&codes),
      kernel_(&KernelFor(coder.measure())),
      part_(part),
      collector_(&collector),
      bytes_(2 * coder.width() + kCodeSlack),
      error_(coder.Encode(collector.query(), bytes_.data())),
      probe_bias_(kernel_->probe_bias(bytes_.data(), coder.width())),
      target_bias_(kernel_->prepare_target(bytes_.data(), coder.width(), &bytes_[coder.width()])),
      capacity_(collector.k() < codes.size() ? 2 * collector.k() + kBlockCodes : 256) {
  Reach(collector.reach());
}

void CodeSearch::Score(Row first, uint32_t lanes) {
  std::array<Probe, kBlockCodes> probes;
  std::array<float, kBlockCodes> scores;
  size_t count = 0;
  for (uint32_t left = lanes; left != 0; left &= left - 1)
    probes[count++] = (*codes_)[first + std::countr_zero(left)];
  kernel_->score_target({probes.data(), count}, coder_->width(), &bytes_[coder_->width()],
                        target_bias_, scores.data());
  for (size_t i = 0; lanes != 0; lanes &= lanes - 1)
    Add(first + std::countr_zero(lanes), scores[i++]);
}

// The k best scores bound the distance of the k-th neighbor from above, without a measurement.
void CodeSearch::Narrow() {
  if (const size_t k = collector_->k(); k <= waiting_.size()) {
    std::ranges::nth_element(waiting_, waiting_.begin() + static_cast<ptrdiff_t>(k - 1), {},
                             &Waiting::score);
    float error = 0;
    for (const Waiting& each : std::span(waiting_).first(k))
      error = std::max(error, codes_->error(each.row));
    Reach(coder_->DistanceAtMost(waiting_[k - 1].score, double{error} + error_.total));
    std::erase_if(waiting_, [&](const Waiting& each) { return each.score > limit_; });
  }
  if (waiting_.size() > capacity_ * 3 / 4) Flush();
}

// The lowest scores go first, so that the limit falls before the others are measured.
void CodeSearch::Flush() {
  std::ranges::sort(waiting_, {}, &Waiting::score);
  for (const auto& [score, row] : waiting_) {
    if (score > limit_) break;
    if (collector_->only_counts() &&
        coder_->DistanceAtMost(score, double{codes_->error(row)} + error_.total) <= reach_) {
      collector_->CountOne();
    } else {
      collector_->Offer({part_, row});
      Reach(collector_->reach());
    }
  }
  waiting_.clear();
}

void CodeSearch::Reach(double distance) {
  if (distance >= reach_) return;
  reach_ = distance;
  limit_ = coder_->Limit(distance, double{codes_->rounding()} + error_.rounding);
}

}  // namespace farpoint
