#include "server/scan/codes.h"

#include <algorithm>
#include <cstring>

#include "server/route/parallel.h"

namespace farpoint {

namespace {

// So many rows at the end of a column are copied, since kernels read past a code's end.
size_t CopiedRows(size_t width, size_t rows) { return std::min(rows, CeilDiv(kCodeSlack, width)); }

}  // namespace

Codes::Codes(const Coder& coder, const Column& points) : width_(coder.width()) {
  if (coder.is_exact()) {
    borrowed_ = reinterpret_cast<const uint8_t*>(points.bytes().data());
    borrowed_rows_ = points.size() - CopiedRows(width_, points.size());
  }
  Allocate(points.size());
  rounding_ = Encode(coder, 0, size(), [&](size_t row) { return points[row]; });
}

Codes::Codes(Meter& meter, const Coder& coder, size_t count,
             absl::FunctionRef<Point(size_t)> point_at)
    : width_(coder.width()) {
  constexpr size_t kRowsPerTask = 1024;
  Allocate(count);
  std::vector<float> roundings(count / kRowsPerTask + 1);
  InStretches(meter, count, kRowsPerTask, [&](Meter& own, size_t first, size_t size) {
    roundings[first / kRowsPerTask] = Encode(coder, first, first + size, point_at);
    own.Poll(size);
  });
  rounding_ = std::ranges::max(roundings);
}

size_t Codes::BytesFor(const Metric& metric, size_t rows) {
  const size_t width = Coder::WidthOf(metric);
  const size_t owned_rows = metric.space().HasCoordinates() ? rows : CopiedRows(width, rows);
  return owned_rows * width + rows * sizeof(Terms) + kCodeSlack;
}

void Codes::Allocate(size_t count) {
  const size_t bytes = (count - borrowed_rows_) * width_;
  owned_ = AllocateLarge<uint8_t>(bytes + kCodeSlack);
  std::fill_n(&owned_[bytes], kCodeSlack, 0);
  terms_ = LargeArray<Terms>(count);
}

float Codes::Encode(const Coder& coder, Row begin, Row end,
                    absl::FunctionRef<Point(size_t)> point_at) {
  const Kernel& kernel = KernelFor(coder.measure());
  float rounding = 0;
  for (Row row = begin; row < end; ++row) {
    if (row >= borrowed_rows_) {
      const CodeError error = coder.Encode(point_at(row), &owned_[(row - borrowed_rows_) * width_]);
      terms_[row].error = error.total;
      rounding = std::max(rounding, error.rounding);
    }
    terms_[row].bias = kernel.probe_bias((*this)[row].code, width_);
  }
  return rounding;
}

Panel::Panel(Measure measure, size_t width)
    : kernel_(&KernelFor(measure)),
      width_(width),
      prepared_(CeilDiv(width, kWordBytes) * kWordBytes) {}

size_t Panel::BytesFor(size_t width, size_t codes) {
  return CeilDiv(codes, kBlockCodes) *
         (CeilDiv(width, kWordBytes) * sizeof(Word) + kBlockCodes * sizeof(int32_t));
}

void Panel::Reserve(size_t codes) {
  ReserveLarge(words_, CeilDiv(codes, kBlockCodes) * CeilDiv(width_, kWordBytes));
  biases_.reserve(CeilDiv(codes, kBlockCodes) * kBlockCodes);
}

void Panel::Append(const uint8_t* code) {
  const size_t words = CeilDiv(width_, kWordBytes);
  const size_t lane = size_ % kBlockCodes;
  if (lane == 0) {
    words_.resize(words_.size() + words);
    biases_.resize(biases_.size() + kBlockCodes);
  }
  biases_[size_++] = kernel_->prepare_target(code, width_, prepared_.data());
  Word* block = &words_[words_.size() - words];
  const uint8_t* prepared = prepared_.data();
  for (size_t word = 0; word < words; ++word)
    std::memcpy(&block[word].bytes[lane * kWordBytes], prepared + word * kWordBytes, kWordBytes);
}

Block Panel::operator[](size_t index) const {
  static constexpr std::array<float, kBlockCodes> kZeros{};
  const size_t count = std::min(kBlockCodes, size_ - index * kBlockCodes);
  return {reinterpret_cast<const uint8_t*>(&words_[index * CeilDiv(width_, kWordBytes)]),
          &biases_[index * kBlockCodes], kZeros.data(), UINT32_MAX >> (kBlockCodes - count)};
}

}  // namespace farpoint
