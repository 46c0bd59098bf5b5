#pragma once

#include <string>
#include <string_view>

#include "absl/status/statusor.h"

namespace farpoint {

// An address to listen on.
struct Endpoint {
  std::string host;  // A name, or an IP address without brackets.
  int port = 0;      // 0 lets the system choose.

  // Parses HOST:PORT or [IPv6]:PORT.
  static absl::StatusOr<Endpoint> Parse(std::string_view text);
  std::string ToString() const;

  // Whether only this machine can reach every address of the host.
  absl::StatusOr<bool> IsLoopback() const;
  // Fails with the cause if nothing can listen here. Neither server library reports the cause.
  absl::Status CheckFree() const;
};

}  // namespace farpoint
