#pragma once

#include <vector>

#include "absl/status/statusor.h"
#include "server/query/survey.h"

namespace farpoint {

// Goes through the rows of a batch as if each were written to `live` alone, and keeps those from
// which all points of other ids are farther than the separation. A kept row replaces the point of
// its id, for the rows after it too. If `ids` is empty, no row replaces anything.
//
// Returns the kept rows, in order. It fails only if the meter says to stop.
absl::StatusOr<std::vector<Row>> Thin(Meter& meter, NumberedSnapshot live, const Survey& survey,
                                      const Column& points, const Column& ids);

}  // namespace farpoint
