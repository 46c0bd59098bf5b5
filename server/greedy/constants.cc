#include "server/greedy/constants.h"

#include <fmt/core.h>

#include <cmath>

#include "base/errors.h"

namespace farpoint {

Constants Constants::ForMerge() {
  Constants constants{
      .lazy_move = 1.25, .cell_approximation = 1.5, .tidy = 1.1, .bucket_ratio = 1.1};
  constants.bucket_count = static_cast<uint32_t>(constants.LeastBucketCount());
  return constants;
}

Constants Constants::NearExact(uint64_t count) {
  const double root = std::sqrt(1 + 1 / static_cast<double>(count));
  return {.cell_approximation = root, .tidy = root};
}

double Constants::LeastBucketCount() const {
  const double beta = cell_approximation;
  return std::floor(2 + std::log(3 * beta * (1 + beta) * tidy) / std::log(bucket_ratio));
}

absl::Status CheckMergeConstants(const Constants& constants) {
  constexpr double kMaxConstant = 100;
  constexpr uint32_t kMaxBuckets = 10'000;
  const auto [alpha, beta, tidy, ratio, buckets] = constants;
  const auto refuse = [](std::string_view field, double value, std::string_view rule) {
    return InvalidField(fmt::format("merge_constants.{}", field), fmt::format("{}", value), rule);
  };
  // Each test is written so that NaN fails it.
  if (!(tidy >= 1)) return refuse("tidy", tidy, "the rule is tidy >= 1");
  if (!(ratio > 1)) return refuse("bucket_ratio", ratio, "the rule is bucket_ratio > 1");
  if (!(alpha > constants.heap_factor())) {
    return refuse("lazy_move", alpha,
                  fmt::format("the rule is lazy_move > tidy * bucket_ratio, which is {:g}",
                              constants.heap_factor()));
  }
  if (!(beta > alpha)) {
    return refuse("cell_approximation", beta,
                  fmt::format("the rule is cell_approximation > lazy_move, which is {}", alpha));
  }
  if (beta > kMaxConstant) {
    return refuse("cell_approximation", beta, fmt::format("the most is {}", kMaxConstant));
  }
  const double least = constants.LeastBucketCount();
  if (least > kMaxBuckets) {
    return refuse("bucket_ratio", ratio,
                  fmt::format("a ratio so near 1 needs more than {} buckets", kMaxBuckets));
  }
  if (buckets < least || buckets > kMaxBuckets) {
    return refuse(
        "bucket_count", buckets,
        fmt::format("the rule is bucket_count > 1 + log_c(3 b (1 + b) t), for bucket_ratio "
                    "c, cell_approximation b and tidy t: here {} to {}",
                    least, kMaxBuckets));
  }
  return absl::OkStatus();
}

}  // namespace farpoint
