#include "server/route/parallel.h"

#include <oneapi/tbb/global_control.h>
#include <oneapi/tbb/parallel_for.h>
#include <oneapi/tbb/task_arena.h>

#include <algorithm>
#include <mutex>

namespace farpoint {

void InStretches(Meter& meter, size_t size, size_t stretch,
                 absl::FunctionRef<void(Meter& own, size_t first, size_t count)> work) {
  if (size <= stretch || ArenaThreads() == 1) {
    for (size_t first = 0; first < size && !meter.ShouldStop(); first += stretch)
      work(meter, first, std::min(stretch, size - first));
    return;
  }
  std::mutex mutex;  // Guards `meter`.
  const auto run = [&](size_t first) {
    std::unique_lock lock(mutex);
    if (meter.ShouldStop()) return;
    Meter own = meter.Fork();
    lock.unlock();
    work(own, first, std::min(stretch, size - first));
    lock.lock();
    meter.Count(own.evaluations());
    meter.Poll(own.polls());
    meter.Stop(own.status());
  };
  // Isolated, so that this thread takes no other call's tasks while it waits.
  tbb::this_task_arena::isolate(
      [&] { tbb::parallel_for(size_t{0}, size, stretch, run, tbb::simple_partitioner()); });
}

size_t ArenaThreads() {
  return std::min<size_t>(
      tbb::this_task_arena::max_concurrency(),
      tbb::global_control::active_value(tbb::global_control::max_allowed_parallelism));
}

}  // namespace farpoint
