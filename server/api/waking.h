#pragma once

#include <sched.h>

#include <utility>

namespace farpoint {

// Says whether this thread, when it is woken on a busy core, waits for its turn rather than
// preempt. The threads that it starts inherit that. It costs nothing unless it is a change, which a
// sandbox may refuse. It does nothing if the process began under another policy than the default,
// or if the thread has since been given a real-time or an idle one.
inline void WakePatiently(bool patiently) {
  static const bool kBeganByDefault = sched_getscheduler(0) == SCHED_OTHER;
  thread_local bool is_patient = sched_getscheduler(0) == SCHED_BATCH;
  if (!kBeganByDefault || std::exchange(is_patient, patiently) == patiently) return;
  if (sched_getscheduler(0) != (patiently ? SCHED_OTHER : SCHED_BATCH)) return;
  const sched_param no_priority{};
  sched_setscheduler(0, patiently ? SCHED_BATCH : SCHED_OTHER, &no_priority);
}

}  // namespace farpoint
