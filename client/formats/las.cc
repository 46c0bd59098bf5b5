// Reads the points of an uncompressed LAS file, of versions 1.0 to 1.4.
#include <fmt/core.h>

#include <array>

#include "client/formats/binary_records.h"
#include "client/formats/readers.h"

namespace farpoint::formats {
namespace {

// Where the header has what, in bytes.
constexpr size_t kHeaderSizeAt = 94;
constexpr size_t kPointsAt = 96;
constexpr size_t kFormatAt = 104;
constexpr size_t kRecordSizeAt = 105;
constexpr size_t kCountAt = 107;
constexpr size_t kScalesAt = 131;
constexpr size_t kOffsetsAt = 155;
constexpr size_t kOldHeaderSize = 227;
constexpr size_t kLongCountAt = 247;  // From version 1.4 on.

// The formats from this one on have more bits for the return and the class.
constexpr uint64_t kFirstWideFormat = 6;
constexpr size_t kLeastRecordSize = 20;

}  // namespace

absl::Status ReadLas(const Input& input) {
  ASSIGN_OR_RETURN(const std::string_view start, input.source.Peek(kLongCountAt + 8));
  if (!start.starts_with("LASF") || start.size() < kOldHeaderSize)
    return BadFile("it does not begin with the header of a LAS file");
  const auto whole_at = [&](size_t at, size_t size) {
    return BinaryNumber{'u', size}.ReadBits(start.substr(at));
  };
  const uint64_t format = whole_at(kFormatAt, 1);
  if (format >= 64) return BadFile(fmt::format("it is {}", kLazAdvice));
  const uint64_t header_size = whole_at(kHeaderSizeAt, 2);
  const uint64_t record_size = whole_at(kRecordSizeAt, 2);
  const uint64_t first_byte = whole_at(kPointsAt, 4);
  if (record_size < kLeastRecordSize || first_byte < kOldHeaderSize)
    return BadFile("its header is damaged");
  const bool has_long_count =
      start[25] >= 4 && std::min(header_size, start.size()) >= kLongCountAt + 8;
  const uint64_t count =
      std::max(whole_at(kCountAt, 4), has_long_count ? whole_at(kLongCountAt, 8) : 0);
  std::array<double, 3> scales{};
  std::array<double, 3> offsets{};
  for (size_t axis = 0; axis < 3; ++axis) {
    scales[axis] = BinaryNumber{'f', 8}.Read(start.substr(kScalesAt + 8 * axis));
    offsets[axis] = BinaryNumber{'f', 8}.Read(start.substr(kOffsetsAt + 8 * axis));
  }
  RETURN_IF_ERROR(input.source.Discard(first_byte));

  const bool is_wide = format >= kFirstWideFormat;
  const std::vector<BinaryField> fields{{"x", {'i', 4}, 0},
                                        {"y", {'i', 4}, 4},
                                        {"z", {'i', 4}, 8},
                                        {"intensity", {'u', 2}, 12},
                                        {"return_number", {'u', 1}, 14},
                                        {"classification", {'u', 1}, is_wide ? 16U : 15U}};
  const Schema schema = SchemaOf(fields);
  const auto add = [&](std::span<Cell> cells, const Place& place) {
    for (size_t axis = 0; axis < 3; ++axis)
      cells[axis].number = cells[axis].number * scales[axis] + offsets[axis];
    cells[4].number = static_cast<uint8_t>(cells[4].number) & (is_wide ? 15 : 7);
    cells[5].number = static_cast<uint8_t>(cells[5].number) & (is_wide ? 255 : 31);
    return input.sink.Add(schema, cells, place);
  };
  return BinaryRecords(fields).ReadEach(input.source, count, record_size, add);
}

}  // namespace farpoint::formats
