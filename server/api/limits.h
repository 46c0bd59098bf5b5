#pragma once

#include <cstddef>
#include <string_view>

#include "absl/status/status.h"
#include "server/metric/metric.h"

namespace farpoint {

// What one call may ask for. Each is set by the farpointd flag of its name.
struct Limits {
  size_t max_message_size = 64 << 20;
  size_t max_dimension = 65'536;
  size_t max_string_length = 4096;
  double max_coordinate = kMaxCoordinate;
  size_t max_k = 50'000'000;
  size_t max_queries = 1'000'000;
  size_t max_results = 100'000'000;
};

// A request or a reply of this size needs no room, so that deletes and reads go on at the limit.
inline constexpr size_t kSmallMessageBytes = 4 << 10;

// LIMIT_EXCEEDED if `value`, which measures `what`, is above the `limit` that `flag` sets.
absl::Status CheckLimit(std::string_view what, size_t value, std::string_view flag, size_t limit);

inline absl::Status CheckRequestSize(size_t bytes, const Limits& limits) {
  return CheckLimit("the size of the request", bytes, "max-message-size", limits.max_message_size);
}

}  // namespace farpoint
