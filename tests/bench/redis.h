#pragma once

#include <string>

#include "tests/bench/fleet.h"
#include "tests/support/backend.h"
#include "tests/support/process.h"

namespace farpoint::bench {

// Debian's redis-server on loopback, which syncs every write before it replies, with a fleet in it.
class Redis {
 public:
  explicit Redis(Fleet& fleet);

  // Keeps one GEOADD under way on each connection, and returns how many a second were acknowledged.
  double Move(size_t connections, const GoesOn& goes_on);

 private:
  Fleet& fleet_;
  test::TempFolder folder_;
  int port_;
  test::Process server_;
};

}  // namespace farpoint::bench
