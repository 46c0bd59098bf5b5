#pragma once

#include <algorithm>
#include <cstdint>

#include "server/segment/snapshot.h"

namespace farpoint {

// A point that is this far past its time is as good as gone, though it may not be deleted yet.
// Queries hide it from then, or up to 200 ms later.
inline constexpr int64_t kOverdueMilliseconds = 800;

// What is known of when a tree's live points expire. With it and a clock, a query hides the points
// that are overdue by itself, whatever keeps them from being deleted. Knowing less only makes that
// slower. Its owner must lock it.
class DueTimes {
 public:
  // The result of a pass over the points. Times are in milliseconds since 1970.
  struct Survey {
    int64_t earliest = kNever;
    // No point expires between these two: the last that was due at the time, and the next.
    int64_t last_due = 0;
    int64_t next = kNever;
  };

  static Survey Take(const Snapshot& snapshot, int64_t now);

  // Notes new points, of which none expires before `earliest`.
  void NoteAdded(int64_t earliest) {
    earliest_added_ = std::min(earliest_added_, earliest);
    known_.earliest = std::min(known_.earliest, earliest);
    known_.next = std::min(known_.next, std::max(earliest, known_.last_due));
  }
  // The survey must be of the points as they are at BeginSurvey(). Surveys must not overlap.
  void BeginSurvey() { earliest_added_ = kNever; }
  void EndSurvey(const Survey& survey) {
    known_ = survey;
    NoteAdded(earliest_added_);
  }

  // No point expires before it.
  int64_t earliest() const { return known_.earliest; }
  // A query at this time must leave out the points that were due by the result, unless that is 0.
  // It changes as seldom as it can, since each new one makes a new filter.
  int64_t HiddenUntil(int64_t now) const;

 private:
  Survey known_;
  int64_t earliest_added_ = kNever;  // Since the last survey began.
};

}  // namespace farpoint
