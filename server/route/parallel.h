#pragma once

#include "absl/functional/function_ref.h"
#include "server/metric/meter.h"

namespace farpoint {

// Calls `work(own, first, count)` on stretches of up to `stretch` of the numbers below `size`, on
// the threads of the current oneTBB arena. Each call has a meter of its own, which `meter` then
// takes in. Once one of them says to stop, so does `meter`, and some stretches may be left out.
void InStretches(Meter& meter, size_t size, size_t stretch,
                 absl::FunctionRef<void(Meter& own, size_t first, size_t count)> work);

// How many threads those are.
size_t ArenaThreads();

}  // namespace farpoint
