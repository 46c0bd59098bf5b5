#pragma once

#include <string>

namespace farpoint::cluster {

// Logs a warning if the broker at a URL is too old to sync what it acknowledges. The client library
// does not tell the version, so this reads the broker's greeting on a connection of its own. It
// gives up within a few seconds.
void WarnOfOldBroker(const std::string& url);

}  // namespace farpoint::cluster
