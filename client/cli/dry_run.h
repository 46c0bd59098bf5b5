#pragma once

#include "client/cli/report.h"
#include "client/formats/point_reader.h"

namespace farpoint::cli {

// Reads a whole file as `load` would, and prints its first rows and what its columns were taken as.
absl::Status DryRun(const formats::PointFile& file, const OutputOptions& output);

}  // namespace farpoint::cli
