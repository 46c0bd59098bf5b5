#pragma once

#include <string>
#include <string_view>

#include "absl/status/statusor.h"

namespace farpoint {

// An address to listen on.
struct Endpoint {
  std::string host;  // A name, or an IP address without brackets.
  int port = 0;      // 0 lets the system choose.

  // From HOST:PORT or [IPv6]:PORT.
  static absl::StatusOr<Endpoint> Parse(std::string_view text);
  std::string ToString() const;

  // Whether only this machine can reach every address of the host.
  absl::StatusOr<bool> IsLoopback() const;
  // Says why nothing can listen here, which neither server library does.
  absl::Status CheckFree() const;
};

}  // namespace farpoint
