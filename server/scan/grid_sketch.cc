// The sketch of coordinates: each rounded to one of 256 steps of a grid.
//
// Rounding moves a point by a known length, so by the triangle inequality
//   d(query, point) >= d(rounded query, rounded point) - the two lengths,
// and the distance between rounded points takes only 16-bit integers.
#include <array>
#include <cmath>

#include "server/scan/sketch.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "server/scan/grid_sketch.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#ifndef FARPOINT_GRID_SKETCH_ONCE_
#define FARPOINT_GRID_SKETCH_ONCE_
namespace farpoint {

// A *strip* is 16 rows: for each pair of axes, two bytes of each row. A query is a number for each
// pair of axes, with one step in each half. For L2 a kernel gives the dot product, which takes an
// instruction less than the score does.
constexpr size_t kStripRows = 16;
using StripScores = std::array<int32_t, kStripRows>;
using ScoreStrip = void (*)(const uint8_t* strip, size_t pairs, const int32_t* queries,
                            StripScores* scores);

}  // namespace farpoint
#endif

HWY_BEFORE_NAMESPACE();
namespace farpoint::HWY_NAMESPACE {
namespace {

namespace hn = hwy::HWY_NAMESPACE;

#if HWY_TARGET == HWY_SCALAR
template <Norm kNorm, size_t kQueries>
void ScoreStripOf(const uint8_t* strip, size_t pairs, const int32_t* queries, StripScores* scores) {
  for (size_t i = 0; i < kQueries * kStripRows; ++i) {
    const size_t query = i / kStripRows;
    const size_t row = i % kStripRows;
    double score = 0;
    for (size_t axis = 0; axis < 2 * pairs; ++axis) {
      const int step = (queries[query * pairs + axis / 2] >> (axis % 2 * 16)) & 0xFF;
      const int own = strip[(axis / 2 * kStripRows + row) * 2 + axis % 2];
      score = kNorm == Norm::kL2 ? score + own * step : Accumulate<kNorm>(score, own - step);
    }
    scores[query][row] = static_cast<int32_t>(score);
  }
}
#else
template <Norm kNorm, size_t kQueries>
void ScoreStripOf(const uint8_t* strip, size_t pairs, const int32_t* queries, StripScores* scores) {
  const hn::CappedTag<int32_t, kStripRows> rows;
  const hn::Repartition<int16_t, decltype(rows)> halves;
  const hn::Rebind<uint8_t, decltype(halves)> bytes;
  for (size_t row = 0; row < kStripRows; row += hn::Lanes(rows)) {
    hn::Vec<decltype(rows)> sums[kQueries];
    hn::Vec<decltype(rows)> spares[kQueries];
    for (size_t query = 0; query < kQueries; ++query) sums[query] = spares[query] = hn::Zero(rows);
    for (size_t pair = 0; pair < pairs; ++pair) {
      const auto steps =
          hn::PromoteTo(halves, hn::LoadU(bytes, strip + (pair * kStripRows + row) * 2));
      for (size_t query = 0; query < kQueries; ++query) {
        const auto asked = hn::BitCast(halves, hn::Set(rows, queries[query * pairs + pair]));
        const auto gap = hn::Abs(hn::Sub(steps, asked));
        if constexpr (kNorm == Norm::kL2) {
          sums[query] =
              hn::ReorderWidenMulAccumulate(rows, steps, asked, sums[query], spares[query]);
        } else if constexpr (kNorm == Norm::kL1) {
          sums[query] = hn::ReorderWidenMulAccumulate(rows, gap, hn::Set(halves, 1), sums[query],
                                                      spares[query]);
        } else {
          sums[query] = hn::BitCast(rows, hn::Max(hn::BitCast(halves, sums[query]), gap));
        }
      }
    }
    for (size_t query = 0; query < kQueries; ++query) {
      const auto sum = sums[query];
      hn::StoreU(kNorm == Norm::kMax
                     ? hn::Max(hn::ShiftRight<16>(sum), hn::And(sum, hn::Set(rows, 0xFFFF)))
                     : hn::RearrangeToOddPlusEven(sum, spares[query]),
                 rows, &scores[query][row]);
    }
  }
}
#endif

template <size_t kQueries>
ScoreStrip KernelOf(Norm norm) {
  if (norm == Norm::kL2) return ScoreStripOf<Norm::kL2, kQueries>;
  return norm == Norm::kL1 ? ScoreStripOf<Norm::kL1, kQueries> : ScoreStripOf<Norm::kMax, kQueries>;
}

// Picks the kernel for one query or, with `group`, for kSearchGroup of them.
ScoreStrip StripKernel(Norm norm, bool group) {
  return group ? KernelOf<kSearchGroup>(norm) : KernelOf<1>(norm);
}

}  // namespace
}  // namespace farpoint::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace farpoint {
namespace {

HWY_EXPORT(StripKernel);

constexpr double kLastStep = 255;
// The most dimensions in which a score still fits 31 bits.
constexpr size_t kMaxGridDimension = 32'768;

// The size of all strips: whole ones, of whole pairs of axes.
size_t StripBytes(size_t dimension, size_t rows) {
  return CeilDiv(rows, kStripRows) * kStripRows * CeilDiv(dimension, 2) * 2;
}

// A grid over a segment's points. Its steps have one length, and begin at each axis's lowest
// coordinate.
class Grid {
 public:
  Grid(const Metric& metric, const Column& points)
      : metric_(metric), lows_(dimension(), kInfinity) {
    std::vector<double> highs(dimension(), -kInfinity);
    std::vector<double> coordinates(dimension());
    for (Row row = 0; row < points.size(); ++row) {
      metric.Embed(points[row], coordinates.data());
      for (size_t axis = 0; axis < dimension(); ++axis) {
        lows_[axis] = std::min(lows_[axis], coordinates[axis]);
        highs[axis] = std::max(highs[axis], coordinates[axis]);
      }
    }
    for (size_t axis = 0; axis < dimension(); ++axis)
      step_ = std::max(step_, (highs[axis] - lows_[axis]) / kLastStep);
  }

  size_t dimension() const { return metric_.embedded_dimension(); }
  Norm norm() const { return metric_.norm(); }

  // Calls `take(axis, step)` for each axis, and returns how many steps the rounding moved the
  // point. A query outside the grid first moves to its edge, which takes it farther from no row.
  double Round(Point point, auto take) const {
    thread_local std::vector<double> coordinates;
    coordinates.resize(dimension());
    metric_.Embed(point, coordinates.data());
    const double per_step = 1 / step_;
    double score = 0;
    for (size_t axis = 0; axis < dimension(); ++axis) {
      const double exact = std::clamp((coordinates[axis] - lows_[axis]) * per_step, 0.0, kLastStep);
      const int step = (static_cast<int>(2 * exact) + 1) / 2;
      take(axis, step);
      const double error = std::abs(exact - step);
      score = norm() == Norm::kMax ? std::max(score, error)
                                   : score + (norm() == Norm::kL2 ? error * error : error);
    }
    return norm() == Norm::kL2 ? std::sqrt(score) : score;
  }

  // The highest score of two points within `distance`, once rounding has moved them by `error` in
  // all. The margin covers all floating-point error, which is under 2⁻³⁰ of a step on each axis.
  int32_t ScoreBound(double distance, double error) const {
    if (distance == kInfinity) return INT32_MAX;
    const double score = metric_.ScoreAt(distance);
    const double steps =
        ((norm() == Norm::kL2 ? std::sqrt(score) : score) / step_ + error) * (1 + 1e-6) + 1e-3;
    return static_cast<int32_t>(
        std::min<double>(norm() == Norm::kL2 ? steps * steps : steps, INT32_MAX));
  }

 private:
  Metric metric_;
  std::vector<double> lows_;
  double step_ = 1e-100;  // Far above any length whose square underflows.
};

class GridSketch final : public Sketch {
 public:
  GridSketch(const Metric& metric, const Column& points)
      : grid_(metric, points),
        size_(points.size()),
        pairs_(CeilDiv(grid_.dimension(), 2)),
        strips_(LargeArray<uint8_t>(StripBytes(grid_.dimension(), size_))),
        squares_(size_) {
    for (Row row = 0; row < size_; ++row) {
      uint8_t* first = &strips_[(row / kStripRows * kStripRows * pairs_ + row % kStripRows) * 2];
      const auto put = [&](size_t axis, int step) {
        first[axis / 2 * kStripRows * 2 + axis % 2] = step;
        squares_[row] += step * step;
      };
      error_ = std::max(error_, grid_.Round(points[row], put));
    }
  }

  size_t MemoryBytes() const override {
    return strips_.capacity() + squares_.capacity() * sizeof(int32_t) +
           grid_.dimension() * sizeof(double);
  }

  void Scan(Meter& meter, uint32_t part, std::span<Collector* const> collectors) const override {
    if (collectors.size() > 2) return ScanOnce(meter, part, collectors);
    for (Collector* const& collector : collectors) ScanOnce(meter, part, {&collector, 1});
  }

 private:
  static constexpr size_t kMaxWaiting = 256;

  // One query's state in a scan.
  struct Scanner {
    Collector* collector = nullptr;
    double error = 0;
    int32_t bound = 0;
    std::vector<std::pair<int32_t, Row>> waiting;  // Rows within the bound, with their scores.
  };

  void ScanOnce(Meter& meter, uint32_t part, std::span<Collector* const> collectors) const {
    const ScoreStrip kernel =
        HWY_DYNAMIC_DISPATCH(StripKernel)(grid_.norm(), collectors.size() > 1);
    std::vector<int32_t> queries(kSearchGroup * pairs_);
    std::array<int32_t, kSearchGroup> squares{};
    std::array<Scanner, kSearchGroup> scanners;
    for (size_t i = 0; i < collectors.size(); ++i) {
      const auto put = [&](size_t axis, int step) {
        queries[i * pairs_ + axis / 2] |= step << (axis % 2 * 16);
        squares[i] += step * step;
      };
      scanners[i] = {collectors[i], error_ + grid_.Round(collectors[i]->query(), put)};
      OfferWaiting(part, scanners[i]);
    }
    std::array<StripScores, kSearchGroup> scores{};
    for (Row first = 0; first < size_ && !meter.ShouldStop(); first += kStripRows) {
      kernel(&strips_[first * pairs_ * 2], pairs_, queries.data(), scores.data());
      const Row rows = std::min<Row>(kStripRows, size_ - first);
      meter.Count(rows * collectors.size());
      for (size_t i = 0; i < collectors.size(); ++i) {
        Scanner& scanner = scanners[i];
        if (grid_.norm() == Norm::kL2) {
          for (Row row = 0; row < rows; ++row)
            scores[i][row] =
                (squares_[first + row] - scores[i][row]) + (squares[i] - scores[i][row]);
        }
        for (Row row = 0; row < rows; ++row) {
          if (scores[i][row] <= scanner.bound)
            scanner.waiting.emplace_back(scores[i][row], first + row);
        }
        if (scanner.waiting.size() >= kMaxWaiting || first + rows == size_)
          OfferWaiting(part, scanner);
      }
    }
  }

  // Offers the waiting rows that are still within the bound. The lowest scores go first, so that
  // the bound falls before the others are measured.
  void OfferWaiting(uint32_t part, Scanner& scanner) const {
    std::ranges::make_heap(scanner.waiting, std::greater());
    while (true) {
      scanner.bound = grid_.ScoreBound(scanner.collector->reach(), scanner.error);
      if (scanner.waiting.empty() || scanner.waiting.front().first > scanner.bound) break;
      scanner.collector->Offer({part, scanner.waiting.front().second});
      std::ranges::pop_heap(scanner.waiting, std::greater());
      scanner.waiting.pop_back();
    }
    scanner.waiting.clear();
  }

  Grid grid_;
  Row size_;
  size_t pairs_;
  std::vector<uint8_t> strips_;
  std::vector<int32_t> squares_;  // Each rounded row's squared length.
  double error_ = 0;              // The most that rounding moved a row.
};

}  // namespace

bool HasGridSketch(const Metric& metric) {
  return metric.space().HasCoordinates() && metric.embedded_dimension() <= kMaxGridDimension;
}

std::unique_ptr<const Sketch> NewGridSketch(const Metric& metric, const Column& points) {
  return std::make_unique<GridSketch>(metric, points);
}

size_t GridSketchBytes(const Metric& metric, size_t rows) {
  const size_t dimension = metric.embedded_dimension();
  return StripBytes(dimension, rows) + rows * sizeof(int32_t) + dimension * sizeof(double);
}

}  // namespace farpoint
#endif
