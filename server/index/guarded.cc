#include "server/index/guarded.h"

#include <new>
#include <system_error>

#include "base/errors.h"
#include "server/column/cache_pool.h"

namespace farpoint {

absl::Status Guarded(absl::FunctionRef<absl::Status()> work) {
  try {
    return work();
  } catch (const Overdrawn&) {
    return Error(kAtCapacity,
                 "this needs a second index of the tree, in doubles, and the server's --max-memory "
                 "has no room for it at present",
                 {{"limit", "max-memory"}});
  } catch (const std::bad_alloc&) {
    return Error(kAtCapacity, "the system gave the server no more memory; lower its --max-memory",
                 {{"limit", "max-memory"}});
  } catch (const std::system_error& error) {
    if (error.code() == std::errc::resource_unavailable_try_again) return OutOfThreads();
    return absl::InternalError(error.what());
  } catch (const std::exception& error) {
    return absl::InternalError(error.what());
  }
}

absl::Status OutOfThreads() {
  return Error(kAtCapacity, "the system gave the server no more threads; try again shortly",
               {{"limit", "threads"}});
}

}  // namespace farpoint
