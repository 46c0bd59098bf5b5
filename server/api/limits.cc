#include "server/api/limits.h"

#include <fmt/core.h>

#include "base/errors.h"

namespace farpoint {

absl::Status CheckLimit(std::string_view what, size_t value, std::string_view flag, size_t limit) {
  if (value <= limit) return absl::OkStatus();
  return Error(kLimitExceeded,
               fmt::format("{} is {}, past the server's --{} of {}", what, value, flag, limit),
               {{"limit", std::string(flag)}, {"value", std::to_string(value)}});
}

}  // namespace farpoint
