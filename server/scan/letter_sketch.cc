// The sketch of texts: which letters each has, and which it has twice.
//
// An edit takes away at most one letter and adds at most one. So two texts are at least as many
// edits apart as either has letters that the other lacks. Putting letters into 32 classes, and
// counting each only to two, can only lower that bound.
#include <cstring>

#include "server/scan/sketch.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "server/scan/letter_sketch.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace farpoint::HWY_NAMESPACE {
namespace {

void BoundEdits(std::span<const uint64_t> texts, uint64_t query, uint8_t* bounds) {
  for (size_t row = 0; row < texts.size(); ++row) {
    bounds[row] = HWY_MAX(hwy::PopCount(texts[row] & ~query), hwy::PopCount(query & ~texts[row]));
  }
}

}  // namespace
}  // namespace farpoint::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace farpoint {
namespace {

HWY_EXPORT(BoundEdits);

// Returns a bit for each class of letters that the text has and, in the upper half, for each that
// it has twice. A letter's class comes from its first byte.
uint64_t LettersOf(std::string_view text) {
  uint64_t letters = 0;
  for (const char byte : text) {
    if ((byte & 0xC0) == 0x80) continue;
    const uint64_t bit = uint64_t{1} << (byte & 31);
    letters |= bit | ((letters & bit) << 32);
  }
  return letters;
}

class LetterSketch final : public Sketch {
 public:
  explicit LetterSketch(const Column& texts) : letters_(texts.size()) {
    for (Row row = 0; row < texts.size(); ++row) letters_[row] = LettersOf(texts[row]);
  }

  size_t MemoryBytes() const override { return letters_.capacity() * sizeof(uint64_t); }

  size_t RowsPerDistance(size_t /*queries*/) const override { return 32; }

  // Offers the rows by rising lower bound, so that the reach falls early.
  void Scan(Meter& meter, const Part& part, uint32_t index,
            std::span<Collector* const> collectors) const override {
    std::string bounds(letters_.size(), 0);
    for (Collector* collector : collectors) {
      HWY_DYNAMIC_DISPATCH(BoundEdits)(letters_, LettersOf(collector->query()),
                                       reinterpret_cast<uint8_t*>(bounds.data()));
      for (char bound = 0; bound <= 64 && bound <= collector->reach(); ++bound) {
        for (size_t row = bounds.find(bound); row != std::string::npos;
             row = bounds.find(bound, row + 1)) {
          if (meter.ShouldStop()) return;
          if (part.Has(row)) collector->Offer({index, static_cast<Row>(row)});
        }
      }
    }
  }

 private:
  std::vector<uint64_t> letters_;
};

}  // namespace

std::unique_ptr<const Sketch> NewLetterSketch(const Column& texts) {
  return std::make_unique<LetterSketch>(texts);
}

size_t LetterSketchBytes(size_t rows) { return rows * sizeof(uint64_t); }

}  // namespace farpoint
#endif
