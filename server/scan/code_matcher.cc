// A matcher that scores the codes of candidates against blocks of sites. Screening takes each
// candidate's bound from its best score. Checking measures the sites whose scores are close to
// that.
#include <algorithm>
#include <numeric>

#include "server/column/sample.h"
#include "server/scan/code_sketch.h"
#include "server/scan/matcher.h"

namespace farpoint {

namespace {

using Standing = Standings::Standing;

size_t BestLane(const Hits& hits) {
  size_t best = std::countr_zero(hits.lanes);
  hits.ForEach([&](size_t lane, float score) { best = score < hits.scores[best] ? lane : best; });
  return best;
}

// All points and sites need one grid. It is that of the largest part if that fits the others, since
// its codes are then ready.
class CommonCodes {
 public:
  CommonCodes(Meter& meter, const Snapshot& snapshot, std::span<const PointRef> points,
              std::span<const Site> sites)
      : points_(points) {
    const Part& largest = snapshot.parts[points[0].part];
    const auto& sketch = static_cast<const CodeSketch&>(*largest.index());
    std::vector<Point> sample;
    for (const Row index : SampleRows(points.size() + sites.size(), Coder::kSampleSize)) {
      sample.push_back(index < points.size() ? snapshot.PointOf(points[index])
                                             : sites[index - points.size()].point);
    }
    std::vector<Point> site_sample;
    for (const Row index : SampleRows(sites.size(), Coder::kSampleSize / 4))
      site_sample.push_back(sites[index].point);
    // Sites from outside must fit too. Stored ones need not: the first of an order are its
    // outliers.
    const bool all_stored =
        std::ranges::all_of(sites, [](const Site& site) { return site.stored.has_value(); });
    if (sketch.coder().Fits(sample) && (all_stored || sketch.coder().Fits(site_sample))) {
      coder_ = &sketch.coder();
      ready_ = &sketch.codes();
      ready_count_ = largest.size();
    } else {
      sample.insert(sample.end(), site_sample.begin(), site_sample.end());
      coder_ = &own_coder_.emplace(snapshot.metric, sample);
    }
    others_ = std::make_unique<Codes>(
        meter, *coder_, points.size() - ready_count_,
        [&](size_t index) { return snapshot.PointOf(points[ready_count_ + index]); });
    rounding_ = std::max(others_->rounding(), ready_ == nullptr ? 0 : ready_->rounding());
  }

  const Coder& coder() const { return *coder_; }
  Probe operator[](uint32_t candidate) const {
    return candidate < ready_count_ ? (*ready_)[points_[candidate].row]
                                    : (*others_)[candidate - ready_count_];
  }
  float error(uint32_t candidate) const {
    return candidate < ready_count_ ? ready_->error(points_[candidate].row)
                                    : others_->error(candidate - ready_count_);
  }
  float rounding(uint32_t candidate) const { return std::min(error(candidate), rounding_); }

 private:
  std::span<const PointRef> points_;
  std::optional<Coder> own_coder_;
  const Coder* coder_;
  const Codes* ready_ = nullptr;  // Of the first `ready_count_` points.
  size_t ready_count_ = 0;
  std::unique_ptr<const Codes> others_;
  float rounding_;
};

class CodeMatcher final : public Matcher {
 public:
  CodeMatcher(Meter& meter, const Snapshot& snapshot, std::span<const Site> sites,
              Standings& standings)
      : snapshot_(snapshot),
        all_(standings),
        codes_(meter, snapshot, standings.points, sites),
        coder_(codes_.coder()),
        kernel_(KernelFor(coder_.measure())),
        panel_(coder_.measure(), coder_.width()),
        code_(coder_.width()) {
    // Room for all, so that it never moves. Only the pages that it comes to use take memory.
    panel_.Reserve(sites.size() + standings.points.size());
  }

  void AddSite(Point site) override {
    const CodeError error = coder_.Encode(site, code_.data());
    panel_.Append(code_.data());
    sites_.push_back(site);
    site_errors_.push_back(error.total);
    site_rounding_ = std::max(site_rounding_, error.rounding);
  }

  void Screen(Meter& meter, std::span<const uint32_t> candidates, double threshold) override {
    if (coder_.is_exact()) return Check(meter, candidates, threshold);
    Sweep(
        meter, candidates, threshold, &Standing::screened,
        [&](uint32_t candidate) { return all_.standings[candidate].score; },
        [&](uint32_t candidate, size_t first_site, const Hits& hits, float& limit) {
          const size_t lane = BestLane(hits);
          const double bound = coder_.DistanceAtMost(
              hits.scores[lane], double{codes_.error(candidate)} + site_errors_[first_site + lane]);
          if (bound >= all_.bounds[candidate]) return;
          all_.bounds[candidate] = bound;
          limit = all_.standings[candidate].score = hits.scores[lane];
        });
  }

  void Check(Meter& meter, std::span<const uint32_t> candidates, double threshold) override {
    const auto limit_of = [&](uint32_t candidate) {
      return coder_.Limit(all_.bounds[candidate],
                          double{codes_.rounding(candidate)} + site_rounding_);
    };
    Sweep(meter, candidates, threshold, &Standing::checked, limit_of,
          [&](uint32_t candidate, size_t first_site, const Hits& hits, float& limit) {
            // The best score goes first, and its distance rules out most of the others.
            const size_t best = BestLane(hits);
            if (Meet(meter, candidate, first_site + best)) limit = limit_of(candidate);
            hits.ForEach([&](size_t lane, float score) {
              if (lane != best && score <= limit) Meet(meter, candidate, first_site + lane);
            });
          });
  }

 private:
  // Returns whether it lowered the candidate's bound.
  bool Meet(Meter& meter, uint32_t candidate, uint32_t site) {
    Standing& own = all_.standings[candidate];
    const double distance = meter.Distance(snapshot_.PointOf(all_.points[candidate]), sites_[site]);
    if (std::pair(distance, site) >= std::pair(own.distance, own.nearest)) return false;
    own.distance = distance;
    own.nearest = site;
    if (distance >= all_.bounds[candidate]) return false;
    all_.bounds[candidate] = distance;
    return true;
  }

  // Takes the candidates through the blocks of sites, each from the count in `met` on, which it
  // raises. `take(candidate, first_site, hits, limit)` gets the new sites that are within a limit.
  void Sweep(Meter& meter, std::span<const uint32_t> candidates, double threshold,
             uint32_t Standing::* met, auto first_limit, auto take) {
    // Those that are behind, with the next to join at the back.
    thread_local std::vector<uint32_t> behind;
    thread_local std::vector<uint32_t> active;
    thread_local std::vector<Probe> probes;
    thread_local std::vector<Hits> found;
    const auto met_by = [&](uint32_t candidate) -> uint32_t& {
      return all_.standings[candidate].*met;
    };
    SortByBlock(candidates, met_by, behind);
    active.clear();
    probes.clear();
    if (found.size() < behind.size()) found.resize(behind.size());

    for (size_t block = 0; block < panel_.block_count() && !meter.ShouldStop(); ++block) {
      if (active.empty() && behind.empty()) break;
      if (active.empty()) block = met_by(behind.back()) / kBlockCodes;
      const size_t first_site = block * kBlockCodes;
      const size_t end_site = std::min(first_site + kBlockCodes, sites_.size());
      for (; !behind.empty() && met_by(behind.back()) < end_site; behind.pop_back()) {
        probes.emplace_back(codes_[active.emplace_back(behind.back())]).limit =
            first_limit(behind.back());
      }
      meter.Count(active.size() * (end_site - first_site));
      const size_t count = kernel_.score_block(probes, coder_.width(), panel_[block], found.data());
      // Backwards, so that the last candidate can take the place of one that stops.
      for (size_t index = count; index-- > 0;) {
        Hits& hits = found[index];
        const uint32_t candidate = active[hits.probe];
        if (met_by(candidate) > first_site) hits.lanes &= ~0U << (met_by(candidate) - first_site);
        if (hits.lanes != 0) take(candidate, first_site, hits, probes[hits.probe].limit);
        if (all_.bounds[candidate] >= threshold && all_.bounds[candidate] > 0) continue;
        met_by(candidate) = end_site;
        active[hits.probe] = active.back();
        probes[hits.probe] = probes.back();
        active.pop_back();
        probes.pop_back();
      }
    }
    for (const uint32_t candidate : active) met_by(candidate) = sites_.size();
  }

  // Fills `sorted` with the candidates that must meet more sites, by falling first block to meet.
  void SortByBlock(std::span<const uint32_t> candidates, auto met_by,
                   std::vector<uint32_t>& sorted) const {
    sorted.clear();
    size_t lowest = panel_.block_count();
    for (const uint32_t candidate : candidates)
      lowest = std::min<size_t>(lowest, met_by(candidate) / kBlockCodes);
    thread_local std::vector<uint32_t> ends;
    ends.assign(panel_.block_count() + 1 - lowest, 0);
    const auto for_each_behind = [&](auto visit) {
      for (const uint32_t candidate : candidates) {
        if (met_by(candidate) < sites_.size() && all_.bounds[candidate] > 0)
          visit(candidate, ends[met_by(candidate) / kBlockCodes - lowest]);
      }
    };
    for_each_behind([](uint32_t, uint32_t& count) { ++count; });
    std::inclusive_scan(ends.rbegin(), ends.rend(), ends.rbegin());
    sorted.resize(ends[0]);
    for_each_behind([&](uint32_t candidate, uint32_t& end) { sorted[--end] = candidate; });
  }

  const Snapshot& snapshot_;
  Standings& all_;
  CommonCodes codes_;
  const Coder& coder_;
  const Kernel& kernel_;
  std::vector<Point> sites_;
  Panel panel_;
  std::vector<float> site_errors_;
  float site_rounding_ = 0;
  std::vector<uint8_t> code_;
};

}  // namespace

std::unique_ptr<Matcher> NewCodeMatcher(Meter& meter, const Snapshot& snapshot,
                                        std::span<const Site> sites, Standings& standings) {
  return std::make_unique<CodeMatcher>(meter, snapshot, sites, standings);
}

}  // namespace farpoint
