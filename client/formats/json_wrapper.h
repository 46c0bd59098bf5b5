#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"

namespace farpoint::formats {

// If a file that begins with `start` is one JSON object around its records, returns what --records
// would be: the path of their list, or "." if each of its keys holds one. Otherwise it is empty, as
// it is if the user has named `columns` of that object itself.
absl::StatusOr<std::string> FindWrappedRecords(std::string_view start,
                                               const std::vector<std::string>& columns);

}  // namespace farpoint::formats
