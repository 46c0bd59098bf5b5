// Reads a file of points, in any format, as batches for the API.
#pragma once

#include <cstdint>
#include <functional>
#include <string>

#include "client/formats/batch_builder.h"
#include "client/formats/options.h"
#include "client/formats/plan.h"
#include "client/formats/source.h"

namespace farpoint::formats {

struct PointHandlers {
  // Called once before the first batch, with the plan. A file without a record never gets that far.
  std::function<void(const Plan&)> on_start = [](const auto&) {};
  std::function<absl::Status(Batch)> on_batch;
  // Called with each message for the user on what was assumed, passed over or skipped.
  std::function<void(const std::string&)> on_note = [](const auto&) {};
};

struct PointCounts {
  uint64_t rows = 0;
  uint64_t skipped = 0;
};

struct PointFile {
  std::string path;  // Its extension is a hint, and errors and notes begin with it.
  ReadOptions options;
  Target target;
  // The most rows in a batch. A batch also ends once it reaches 16 MiB.
  size_t batch_size = 10'000;
};

// Reads a file and passes its points to `handlers`, holding one batch at a time. An error in the
// file names the line and the column; the rows read since the last batch are then dropped. An error
// from a handler is returned unchanged.
absl::StatusOr<PointCounts> ReadPoints(Source& source, const PointFile& file,
                                       const PointHandlers& handlers);

// Scans a file for a tree whose id type is unset, and returns whether any id cannot be a uint, as
// 00501 and A7 cannot. It leaves errors for ReadPoints() to report.
bool NeedsStringIds(Source& source, PointFile file);

// Names a file for a message: its path, or "standard input".
std::string NameOf(const PointFile& file);

}  // namespace farpoint::formats
