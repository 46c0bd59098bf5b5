#pragma once

#include <sched.h>

namespace farpoint {

// Says whether this thread, when it is woken on a busy core, waits for its turn rather than
// preempt. The threads that it starts inherit that. It costs nothing unless it is a change. A
// policy that the operator chose stays as it is, and a sandbox may refuse.
inline void WakePatiently(bool patiently) {
  static const bool kIsOurs = sched_getscheduler(0) == SCHED_OTHER;
  thread_local int current = sched_getscheduler(0);
  const int wanted = patiently ? SCHED_BATCH : SCHED_OTHER;
  if (!kIsOurs || current == wanted) return;
  const sched_param no_priority{};
  sched_setscheduler(0, wanted, &no_priority);
  current = wanted;
}

}  // namespace farpoint
