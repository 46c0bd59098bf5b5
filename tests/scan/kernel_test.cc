#include <gtest/gtest.h>
#include <hwy/targets.h>

#include <bit>

#include "server/scan/codes.h"
#include "tests/support/shapes.h"

namespace farpoint::test {

namespace {

float PlainScore(Measure measure, std::span<const uint8_t> a, const uint8_t* b) {
  int score = 0;
  int bits = 0;
  for (size_t at = 0; at < a.size(); ++at) {
    const int gap = std::abs(a[at] - b[at]);
    bits += std::popcount(a[at]) + std::popcount(b[at]);
    if (measure == Measure::kLargest) {
      score = std::max(score, gap);
    } else if (measure == Measure::kSquares || measure == Measure::kSum) {
      score += measure == Measure::kSum ? gap : gap * gap;
    } else {
      score += std::popcount<uint8_t>(a[at] ^ b[at]);
    }
  }
  return static_cast<float>(score) /
         static_cast<float>(measure == Measure::kJaccard ? std::max(bits, 1) : 1);
}

// The first two codes are the extremes, whose score is the largest that there can be.
void CheckKernel(Measure measure, size_t width, size_t count) {
  Random random(width);
  std::vector<uint8_t> bytes(count * width + kCodeSlack);
  for (size_t at = width; at < bytes.size(); ++at) bytes[at] = at < 2 * width ? 255 : random();
  const auto expected = [&](size_t a, size_t b) {
    return PlainScore(measure, {&bytes[a * width], width}, &bytes[b * width]);
  };
  const Kernel& kernel = KernelFor(measure);
  Panel panel(measure, width);
  std::vector<Probe> probes;
  for (size_t row = 0; row < count; ++row) {
    panel.Append(&bytes[row * width]);
    probes.push_back({&bytes[row * width], kernel.probe_bias(&bytes[row * width], width),
                      expected(row, count - 1)});
  }

  std::vector<uint8_t> target(width + kCodeSlack);
  std::vector<float> scores(count);
  for (const size_t row : {size_t{0}, count - 1}) {
    const int32_t bias = kernel.prepare_target(probes[row].code, width, target.data());
    kernel.score_target(probes, width, target.data(), bias, scores.data());
    for (size_t probe = 0; probe < count; ++probe) ASSERT_EQ(scores[probe], expected(probe, row));
  }

  std::vector<std::tuple<size_t, size_t, float>> found;
  std::vector<std::tuple<size_t, size_t, float>> within;
  std::vector<Hits> all(count);
  for (size_t block = 0; block < panel.block_count(); ++block) {
    for (const Hits& hits :
         std::span(all).first(kernel.score_block(probes, width, panel[block], all.data())))
      hits.ForEach([&](size_t lane, float score) {
        found.emplace_back(hits.probe, block * kBlockCodes + lane, score);
      });
  }
  for (size_t pair = 0; pair < count * count; ++pair) {
    if (const float score = expected(pair / count, pair % count);
        score <= probes[pair / count].limit)
      within.emplace_back(pair / count, pair % count, score);
  }
  std::ranges::sort(found);
  EXPECT_EQ(found, within);
}

TEST(ScanKernelTest, EveryTargetGivesThePlainScores) {
  using enum Measure;
  for (const int64_t target : SimdTargets()) {
    hwy::SetSupportedTargetsForTest(target);
    for (const Measure measure : {kSquares, kSum, kLargest, kHamming, kJaccard}) {
      SCOPED_TRACE(testing::Message()
                   << "target " << target << ", measure " << static_cast<int>(measure));
      for (const size_t width : {4, 60, 64, 132}) CheckKernel(measure, width, 43);
      CheckKernel(measure, 32'768, 3);
      if (measure != kHamming && measure != kJaccard) continue;
      for (const size_t width : {1, 21, 98}) CheckKernel(measure, width, 43);
    }
  }
  hwy::SetSupportedTargetsForTest(0);
}

}  // namespace

}  // namespace farpoint::test
