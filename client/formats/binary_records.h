#pragma once

#include <span>
#include <string>
#include <vector>

#include "absl/functional/function_ref.h"
#include "client/formats/binary_number.h"
#include "client/formats/record.h"
#include "client/formats/source.h"

namespace farpoint::formats {

// A value in a binary record. Beside numbers, its `type.kind` may be 'S' for bytes or 'U' for
// UTF-32, padded with zeros to `type.size` bytes.
struct BinaryField {
  std::string name;
  BinaryNumber type;
  size_t offset = 0;
};

// The most fields in a record.
inline constexpr size_t kMaxBinaryFields = 1 << 17;

// Appends a field, or if `count` is not 1, one for each element of an array.
void AddFields(const BinaryField& first, size_t count, std::vector<BinaryField>& fields);

// The schema of such records. Their coordinates are x, y and z, if they have those.
Schema SchemaOf(std::span<const BinaryField> fields);

// Turns binary records into cells.
class BinaryRecords {
 public:
  explicit BinaryRecords(std::vector<BinaryField> fields)
      : fields_(std::move(fields)), cells_(fields_.size()), texts_(fields_.size()) {}

  // The record must hold all fields. The cells are valid until the next call.
  std::span<Cell> Decode(std::string_view record);
  // Takes `count` records of `size` bytes off a source, and passes on the cells of each.
  absl::Status ReadEach(Source& source, uint64_t count, size_t size,
                        absl::FunctionRef<absl::Status(std::span<Cell>, const Place&)> take);

 private:
  std::vector<BinaryField> fields_;
  std::vector<Cell> cells_;
  std::vector<std::string> texts_;
};

}  // namespace farpoint::formats
