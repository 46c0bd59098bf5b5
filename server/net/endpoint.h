#pragma once

#include <string>
#include <string_view>

#include "absl/status/statusor.h"

namespace farpoint {

// An address to listen on. [::] is every address of the machine: both IPv4 and IPv6, or only IPv4
// where the system has no IPv6.
struct Endpoint {
  std::string host;  // A name, or an IP address without brackets.
  int port = 0;      // 0 lets the system choose.

  // Parses HOST:PORT or [IPv6]:PORT.
  static absl::StatusOr<Endpoint> Parse(std::string_view text);
  std::string ToString() const;

  // Whether only this machine can reach every address of the host.
  absl::StatusOr<bool> IsLoopback() const;
  // Returns a socket that listens on the host's first usable address, or fails with the cause. It
  // also fails if the port is in use on another.
  absl::StatusOr<int> Listen() const;
  // Fails as Listen() would, for a library that does not report the cause.
  absl::Status CheckFree() const;
};

}  // namespace farpoint
