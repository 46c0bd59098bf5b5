// Errors for what the system refuses. Libraries report that by exceptions, which would end the
// server.
#pragma once

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"

namespace farpoint {

// Returns the status of `work`, or an error for the exception that it throws.
absl::Status Guarded(absl::FunctionRef<absl::Status()> work);

// The error of a call that needs a thread, and cannot get one.
absl::Status OutOfThreads();

}  // namespace farpoint
