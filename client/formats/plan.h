// Decides which columns of a file are the id, the point and the tags.
#pragma once

#include <optional>
#include <span>
#include <string>
#include <vector>

#include "client/formats/options.h"
#include "client/formats/record.h"
#include "farpoint/v1/trees.pb.h"

namespace farpoint::formats {

// The tree that the points are read for. If it is yet to be made, only its metric need be set.
struct Target {
  v1::TreeConfig config;
  bool needs_ids = true;  // False for queries, whose ids are passed over.
  // If the id type is unset, reads the file's ids as strings even if the first ones are numbers.
  bool ids_as_typed = false;
  // Whether the rows change stored points. They then need ids, but no point. A batch has only what
  // all its records name, so that a JSON record keeps the tags or the point that it leaves out.
  bool is_update = false;
};

// The role of each column of a file. Columns are numbered from 0.
struct Plan {
  size_t width = 0;         // The columns that were known when the plan was made.
  size_t filled_width = 0;  // Without the trailing ones that are empty throughout the sample.
  std::optional<size_t> id;
  bool lacks_ids = false;     // Whether the server is to assign the ids.
  std::vector<size_t> point;  // Empty only for an update.
  std::vector<size_t> tags;
  // The target's configuration, with its unset fields filled in from the file.
  v1::TreeConfig config;
  // Messages for the user on what was assumed or left out.
  std::vector<std::string> notes;
};

// Makes a plan from `sample`, the first records of the file, of which there must be at least one.
// Where the file is ambiguous, the error names the flag that settles it.
absl::StatusOr<Plan> MakePlan(const Schema& schema, std::span<const std::vector<Cell>> sample,
                              const ReadOptions& options, const Target& target);

// Whether the name of a column says that it is a point, or a part of one, in such a tree.
bool IsPointName(std::string_view name, v1::Metric metric);

// Names a column for a message: its name in quotes or, if it has none, its position from 1.
std::string LabelOf(const Schema& schema, size_t column);

// Strips the last index off the name of a JSON array's element: "point[0]" gives "point". Any other
// name is returned whole.
std::string_view ArrayKeyOf(std::string_view name);

}  // namespace farpoint::formats
