#pragma once

#include <vector>

#include "absl/functional/function_ref.h"
#include "server/metric/meter.h"
#include "server/scan/coder.h"

namespace farpoint {

// The codes of some points, row by row, to serve as probes. Immutable.
class Codes {
 public:
  // Bit vectors are not copied, so the column's bytes must outlive the codes.
  Codes(const Coder& coder, const Column& points);
  // Encodes on the threads of the current oneTBB arena. If the meter says to stop, the codes mean
  // nothing.
  Codes(Meter& meter, const Coder& coder, size_t count, absl::FunctionRef<Point(size_t)> point_at);

  // The memory that the first constructor takes.
  static size_t BytesFor(const Metric& metric, size_t rows);

  Row size() const { return static_cast<Row>(terms_.size()); }
  size_t width() const { return width_; }
  Probe operator[](Row row) const {
    return {
        row < borrowed_rows_ ? borrowed_ + row * width_ : &owned_[(row - borrowed_rows_) * width_],
        terms_[row].bias, 0};
  }
  // A row's total error, and the largest rounding of any row.
  float error(Row row) const { return terms_[row].error; }
  float rounding() const { return rounding_; }

 private:
  // Side by side, so that one cache miss brings both.
  struct Terms {
    int32_t bias = 0;
    float error = 0;
  };

  void Allocate(size_t count);
  // Returns the largest rounding of these rows.
  float Encode(const Coder& coder, Row begin, Row end, absl::FunctionRef<Point(size_t)> point_at);

  size_t width_;
  const uint8_t* borrowed_ = nullptr;
  Row borrowed_rows_ = 0;
  hwy::AlignedFreeUniquePtr<uint8_t[]> owned_;  // The rows after those, and kCodeSlack.
  std::vector<Terms> terms_;
  float rounding_ = 0;
};

// A list of codes in blocks, to be the targets of many probes.
class Panel {
 public:
  Panel(Measure measure, size_t width);

  static size_t BytesFor(size_t width, size_t codes);

  size_t size() const { return size_; }
  size_t block_count() const { return CeilDiv(size_, kBlockCodes); }
  void Reserve(size_t codes);
  void Append(const uint8_t* code);

  // The targets from kBlockCodes * `index` on, each with the limit 0.
  Block operator[](size_t index) const;

 private:
  // Aligned, so that no vector straddles two cache lines.
  struct alignas(64) Word {
    std::array<uint8_t, kBlockCodes * kWordBytes> bytes;
  };

  const Kernel* kernel_;
  size_t width_;
  size_t size_ = 0;
  std::vector<Word> words_;
  std::vector<int32_t> biases_;
  std::vector<uint8_t> prepared_;
};

}  // namespace farpoint
