// One function for each format. Each passes every record of `input.source` to `input.sink`, in
// bounded memory, and stops at the first error of either.
#pragma once

#include "client/formats/binary_number.h"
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
// The same, with the counts that a scanner writes before its points.
absl::Status ReadPts(const Input& input);
// A word and its coordinates on each line.
absl::Status ReadWordVectors(const Input& input);
// Without the extension .vec, it takes more to tell them from a table.
bool LooksLikeWordVectors(std::string_view start, bool has_extension);
// Fingerprints of molecules.
absl::Status ReadFps(const Input& input);
// One string a line.
absl::Status ReadLines(const Input& input);
// JSON Lines, a JSON array of records, or GeoJSON.
absl::Status ReadJson(const Input& input);
// NumPy's array files. The first axis counts the points.
absl::Status ReadNpy(const Input& input);
// For each point, its dimension in 32 bits, and then its coordinates.
absl::Status ReadVecs(const Input& input, const BinaryNumber& number);
// The count and the dimension in 32 bits each, and then all coordinates.
absl::Status ReadBin(const Input& input, const BinaryNumber& number);
// Point clouds. Of a PLY file, the vertices.
absl::Status ReadPly(const Input& input);
absl::Status ReadPcd(const Input& input);
absl::Status ReadLas(const Input& input);

// Fails for a format that is known but not read, and says how to convert it. `start` is its first
// bytes, or with `is_decoded` its first text.
absl::Status CheckNotForeign(std::string_view start, std::string_view extension, bool is_decoded);
inline constexpr std::string_view kLazAdvice =
    "compressed LAS, or LAZ; unpack it with: laszip -i FILE -o out.las";

// Picks the format from the options, the file's first bytes or its name, and reads it. Other plain
// text is read as delimited. With `wants_text` it is read as lines instead, unless the options name
// columns or a delimiter, or it has the header that `export` writes.
absl::Status ReadAnyFormat(const Input& input, std::string_view path, bool wants_text);

}  // namespace farpoint::formats
