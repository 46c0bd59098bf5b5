#include "server/api/pipeline.h"

#include <oneapi/tbb/global_control.h>
#include <oneapi/tbb/task_group.h>

#include <algorithm>
#include <atomic>
#include <exception>
#include <vector>

#include "absl/cleanup/cleanup.h"
#include "base/errors.h"

namespace farpoint {

size_t ThreadCount() {
  return tbb::global_control::active_value(tbb::global_control::max_allowed_parallelism);
}

absl::Status RunInOrder(size_t count, absl::FunctionRef<void(size_t job)> produce,
                        absl::FunctionRef<absl::Status(size_t job)> consume) {
  if (count == 1 || ThreadCount() == 1) {
    for (size_t job = 0; job < count; ++job) {
      produce(job);
      RETURN_IF_ERROR(consume(job));
    }
    return absl::OkStatus();
  }

  std::vector<std::atomic<bool>> produced(count);
  std::vector<std::exception_ptr> thrown(count);  // Only the calling thread can report one.
  std::atomic<size_t> offered = 0;
  std::atomic<size_t> taken = 0;
  const auto produce_next = [&] {
    size_t job = taken;
    do {
      if (job >= offered) return false;
    } while (!taken.compare_exchange_weak(job, job + 1));
    try {
      produce(job);
    } catch (...) {
      thrown[job] = std::current_exception();
    }
    produced[job] = true;
    produced[job].notify_one();
    return true;
  };
  tbb::task_group helpers;
  const absl::Cleanup join = [&] {
    helpers.cancel();
    helpers.wait();
  };
  const size_t window = JobWindow();
  for (size_t job = 0; job < count; ++job) {
    while (offered < std::min(count, job + window)) {
      ++offered;
      helpers.run([&] { produce_next(); });
    }
    while (!produced[job]) {
      if (!produce_next()) produced[job].wait(false);
    }
    if (thrown[job]) std::rethrow_exception(thrown[job]);
    RETURN_IF_ERROR(consume(job));
  }
  return absl::OkStatus();
}

}  // namespace farpoint
