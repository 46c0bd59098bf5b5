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

// What the points are for. A tree that is yet to be made may leave all but its metric open.
struct Target {
  v1::TreeConfig config;
  bool needs_ids = true;  // False for queries, whose ids are passed over.
  // Settles an open id type for strings, even if the first ids are numbers.
  bool ids_as_typed = false;
};

struct Plan {
  size_t width = 0;         // The columns that were known when the plan was made.
  size_t filled_width = 0;  // Without the empty ones at the end.
  std::optional<size_t> id;
  bool lacks_ids = false;  // Whether the server is to choose them.
  std::vector<size_t> point;
  std::vector<size_t> tags;
  // The target's, with what it left open filled in.
  v1::TreeConfig config;
  // What was assumed or left out.
  std::vector<std::string> notes;
};

// `sample` holds the first records, at least one. Where the file is ambiguous, the error names the
// flag that settles it.
absl::StatusOr<Plan> MakePlan(const Schema& schema, std::span<const std::vector<Cell>> sample,
                              const ReadOptions& options, const Target& target);

// For messages: "lat" with its quotes, or 4.
std::string LabelOf(const Schema& schema, size_t column);

// The key of a JSON array's element, or else the whole name.
std::string_view GroupOf(std::string_view name);

}  // namespace farpoint::formats
