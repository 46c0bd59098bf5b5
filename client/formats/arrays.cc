// The bare arrays of the nearest-neighbor benchmarks: .fvecs, .fbin and their kin.
#include <fmt/core.h>

#include "client/formats/array_rows.h"
#include "client/formats/readers.h"

namespace farpoint::formats {

absl::Status ReadVecs(const Input& input, const BinaryNumber& number) {
  constexpr BinaryNumber kDimension{'i', 4};
  ArrayRows rows(input.sink, number);
  while (true) {
    ASSIGN_OR_RETURN(const std::string_view start, input.source.Peek(kDimension.size));
    if (start.empty()) return absl::OkStatus();
    const double dimension = start.size() < kDimension.size ? 0 : kDimension.Read(start);
    if (dimension < 1 || dimension > kMaxRowNumbers)
      return BadFile(rows.NextPlace() +
                     " does not begin with a dimension, as one of this format does");
    input.source.Skip(kDimension.size);
    RETURN_IF_ERROR(rows.AddNext(input.source, static_cast<size_t>(dimension)));
  }
}

absl::Status ReadBin(const Input& input, const BinaryNumber& number) {
  constexpr BinaryNumber kCount{'u', 4};
  ASSIGN_OR_RETURN(const std::string_view header, input.source.Take(2 * kCount.size));
  const uint64_t count = kCount.ReadBits(header);
  const uint64_t dimension = kCount.ReadBits(header.substr(kCount.size));
  if (dimension < 1 || dimension > kMaxRowNumbers)
    return BadFile("it does not begin with a count and a dimension, as this format does");
  ArrayRows rows(input.sink, number);
  for (uint64_t row = 0; row < count; ++row) RETURN_IF_ERROR(rows.AddNext(input.source, dimension));
  ASSIGN_OR_RETURN(const std::string_view rest, input.source.Peek(1));
  if (rest.empty()) return absl::OkStatus();
  return BadFile(fmt::format("more follows the {} rows in its header", count));
}

}  // namespace farpoint::formats
