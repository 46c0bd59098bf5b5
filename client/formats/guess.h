// All that `load` guesses about the columns of a file. tests/e2e/test_guesses.py has a case for
// each rule.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "client/formats/options.h"
#include "client/formats/plan.h"
#include "client/formats/sample.h"

namespace farpoint::formats {

// What a guess goes by.
struct Evidence {
  const Sample& sample;
  const ReadOptions& options;
  const Target& target;
  Columns free;  // The columns that have no role yet.
  // A guess that had to choose adds what it took, and the flag that takes something else.
  std::vector<std::string>& notes;
};

// Each fails where the file is ambiguous, and names the flag that settles it.
//
// `has_point` says that the user has named the point's columns.
absl::StatusOr<std::optional<size_t>> GuessId(const Evidence& evidence, bool has_point);
// It may find no columns.
absl::StatusOr<Columns> GuessPoint(const Evidence& evidence);
// How to read the columns of the point, whoever chose them.
absl::StatusOr<PointLayout> GuessLayout(const Evidence& evidence, Columns point);

// Fails if one of the columns holds points in hex, as PostGIS exports them by default.
absl::Status CheckNotWkb(const Sample& sample, const Columns& columns);
// Whether a column is one of the coordinates of a GeoJSON Point, wherever that is in its record.
bool IsGeoJsonPosition(const Sample& sample, size_t column);

}  // namespace farpoint::formats
