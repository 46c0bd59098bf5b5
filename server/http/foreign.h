#pragma once

#include <span>
#include <string>

#include "absl/status/status.h"
#include "server/http/exchange.h"

namespace farpoint {

// Refuses requests that a browser sends for another site. A server without keys trusts whoever
// reaches its port, and any web page can make a browser do that. `hosts` are its names, beside
// localhost.
absl::Status CheckNotForeign(const HttpHead& request, std::span<const std::string> hosts);

}  // namespace farpoint
