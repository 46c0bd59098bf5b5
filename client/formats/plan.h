// Decides which columns of a file are the id, the point and the tags.
#pragma once

#include <array>
#include <cstdint>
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

// How a point's values are spread over its columns.
enum class Packing : uint8_t {
  kColumns,    // A coordinate or a bit in each, or a text.
  kList,       // All in one cell.
  kBitString,  // In one cell, as 0 and 1.
  kHex,        // In one cell.
  kBytes,      // Eight bits in each.
};

struct PointLayout {
  std::vector<size_t> columns;  // Of a place, latitude and then longitude. None in some updates.
  Packing packing = Packing::kColumns;
  size_t dimension = 0;
  // For a place: the order in a list that does not show it, and what turns numbers into degrees.
  bool is_longitude_first = false;
  std::array<double, 2> scales{1, 1};
  // For latitude and longitude: the columns with their minutes, seconds and hemisphere, in that
  // order, as far as the file has them apart.
  std::array<std::vector<size_t>, 2> continuations;
};

// The role of each column of a file. Columns are numbered from 0.
struct Plan {
  size_t width = 0;         // The columns that were known when the plan was made.
  size_t filled_width = 0;  // Without the trailing ones that are empty throughout the sample.
  std::optional<size_t> id;
  bool lacks_ids = false;  // Whether the server is to assign the ids.
  PointLayout point;
  std::vector<size_t> tags;
  // The target's configuration, with its unset fields filled in from the file.
  v1::TreeConfig config;
  // Messages for the user on what was assumed or left out.
  std::vector<std::string> notes;
  // The columns of each role, for the user.
  struct {
    std::string id, point, tags;
  } labels;
};

// Makes a plan from `sample`, the first records of the file, of which there must be at least one.
// Where the file is ambiguous, the error names the flag that settles it.
absl::StatusOr<Plan> MakePlan(const Schema& schema, std::span<const std::vector<Cell>> sample,
                              const ReadOptions& options, const Target& target);

// How many values a point has: 1 for a text, and 0 if the file is to decide it.
size_t ColumnsOfPoint(const v1::TreeConfig& config);

}  // namespace farpoint::formats
