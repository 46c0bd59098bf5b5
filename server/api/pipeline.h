#pragma once

#include <cstddef>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"

namespace farpoint {

// How many threads may work on one call.
size_t ThreadCount();
// How far production may run ahead. Job i can keep its result in slot i % JobWindow().
inline size_t JobWindow() { return 4 * ThreadCount(); }

// Calls `produce` for the jobs 0 to count - 1 on any threads, and `consume` for each in order on
// the calling thread, until that fails. So a caller who stops reading holds up no shared thread,
// and a call goes on even while others occupy them all.
absl::Status RunInOrder(size_t count, absl::FunctionRef<void(size_t job)> produce,
                        absl::FunctionRef<absl::Status(size_t job)> consume);

}  // namespace farpoint
