#include "server/index/due_times.h"

namespace farpoint {

DueTimes::Survey DueTimes::Take(const Snapshot& snapshot, int64_t now) {
  Survey survey;
  const auto note = [&](int64_t expiry) {
    survey.earliest = std::min(survey.earliest, expiry);
    if (expiry <= now) survey.last_due = std::max(survey.last_due, expiry);
    if (expiry > now) survey.next = std::min(survey.next, expiry);
  };
  for (const Part& part : snapshot.parts) {
    if (part.first_expiry() > now) {
      note(part.first_expiry());
      continue;
    }
    for (Row row = 0; row < part.segment->size(); ++row) {
      if (const int64_t expiry = part.At(row).expiry(); expiry < survey.next && part.Has(row))
        note(expiry);
    }
  }
  return survey;
}

int64_t DueTimes::HiddenUntil(int64_t now) const {
  constexpr int64_t kStep = 200;
  const int64_t time = (now - kOverdueMilliseconds) / kStep * kStep;
  if (time < known_.earliest) return 0;
  return time >= known_.last_due && time < known_.next ? known_.last_due : time;
}

}  // namespace farpoint
