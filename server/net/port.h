#pragma once

#include <chrono>

#include "server/net/endpoint.h"
#include "server/net/tls.h"

namespace farpoint {

// What the gRPC and the HTTP port have in common.
struct PortOptions {
  Endpoint endpoint;
  TlsSettings tls;
  size_t max_message_size = 0;
  std::chrono::milliseconds stall_timeout{};
};

}  // namespace farpoint
