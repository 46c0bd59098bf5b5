#pragma once

#include <functional>
#include <string>
#include <vector>

#include "client/formats/binary_number.h"
#include "client/formats/record.h"
#include "client/formats/source.h"

namespace farpoint::formats {

inline constexpr uint64_t kMaxRowNumbers = 1 << 17;

// Passes rows of numbers to the sink.
class ArrayRows {
 public:
  ArrayRows(RecordSink& sink, const BinaryNumber& number, bool is_boolean = false)
      : sink_(sink),
        number_(number),
        schema_{.fits_f32 = number.FitsF32(),
                .is_array = true,
                .holds_bytes = number.kind == 'u' && number.size == 1 && !is_boolean} {}

  // Adds one row of `width` numbers. `offset_of(i)` is where number i lies in `bytes`, counted in
  // numbers.
  absl::Status Add(std::string_view bytes, size_t width, auto offset_of) {
    cells_.resize(width);
    for (size_t i = 0; i < width; ++i)
      cells_[i] = Cell::Number(number_.Read(bytes.substr(offset_of(i) * number_.size)));
    return sink_.Add(schema_, cells_, {.ordinal = ++count_});
  }
  absl::Status AddNext(Source& source, size_t width) {
    const absl::StatusOr<std::string_view> bytes = source.Take(width * number_.size);
    return bytes.ok() ? Add(*bytes, width, std::identity()) : Annotate(bytes.status(), NextPlace());
  }
  std::string NextPlace() const { return Place{.ordinal = count_ + 1}.ToString(); }

 private:
  RecordSink& sink_;
  BinaryNumber number_;
  Schema schema_;
  std::vector<Cell> cells_;
  uint64_t count_ = 0;
};

}  // namespace farpoint::formats
