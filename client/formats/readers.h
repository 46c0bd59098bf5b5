// One function for each format. Each passes every record of `input.source` to `input.sink`, in
// bounded memory, and stops at the first error of either.
#pragma once

#include "client/formats/encoding.h"
#include "client/formats/options.h"
#include "client/formats/record.h"
#include "client/formats/source.h"

namespace farpoint::formats {

struct Input {
  Source& source;
  TextDecoder& decoder;
  const ReadOptions& options;
  RecordSink& sink;
};

// CSV and its kin, whatever the delimiter.
absl::Status ReadDelimited(const Input& input);
// Columns between spaces, semicolons or commas. The coordinates are those named x, y and z or,
// without a header, the first three.
absl::Status ReadXyz(const Input& input);
// One string a line.
absl::Status ReadLines(const Input& input);
// JSON Lines, a JSON array of records, or GeoJSON.
absl::Status ReadJson(const Input& input);
// NumPy's array files. The first axis counts the points.
absl::Status ReadNpy(const Input& input);
// For each point, its dimension and then its coordinates, in 32 bits each.
absl::Status ReadFvecs(const Input& input);
// The vertices of a PLY file.
absl::Status ReadPly(const Input& input);

// Picks the format from the options, the file's first bytes or its name, and reads it. Other plain
// text is read as delimited. With `wants_text` it is read as lines instead, unless the options name
// columns or a delimiter, or it has the header that `export` writes.
absl::Status ReadAnyFormat(const Input& input, std::string_view path, bool wants_text);

}  // namespace farpoint::formats
