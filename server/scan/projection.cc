#include "server/scan/projection.h"

#include <algorithm>
#include <cmath>
#include <numeric>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "server/scan/projection.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace farpoint::HWY_NAMESPACE {
namespace {

namespace hn = hwy::HWY_NAMESPACE;
using Vector = Projection::Vector;

// Multiplies a matrix, which lies row after row, by another.
std::vector<Vector> Multiply(std::span<const double> left, std::span<const Vector> right) {
  constexpr hn::CappedTag<double, 8> kDoubles;
  constexpr size_t kLanes = hn::MaxLanes(kDoubles);
  constexpr size_t kRows = 4;
  constexpr size_t kVectors = kLanes == 8 ? 4 : 2;
  std::vector<Vector> product(left.size() / right.size());
  for (size_t first = 0; first < product.size(); first += kRows) {
    // The last row stands in for those past it.
    const auto row = [&](size_t i) { return std::min(first + i, product.size() - 1); };
    for (size_t column = 0; column < Projection::kDimension; column += kVectors * kLanes) {
      hn::Vec<decltype(kDoubles)> sums[kRows][kVectors];
      for (auto& own : sums) std::ranges::fill(own, hn::Zero(kDoubles));
      for (size_t inner = 0; inner < right.size(); ++inner) {
        for (size_t i = 0; i < kRows; ++i) {
          const auto factor = hn::Set(kDoubles, left[row(i) * right.size() + inner]);
          for (size_t v = 0; v < kVectors; ++v) {
            sums[i][v] = hn::MulAdd(factor, hn::LoadU(kDoubles, &right[inner][column + v * kLanes]),
                                    sums[i][v]);
          }
        }
      }
      for (size_t i = 0; i < kRows; ++i) {
        for (size_t v = 0; v < kVectors; ++v)
          hn::StoreU(sums[i][v], kDoubles, &product[row(i)][column + v * kLanes]);
      }
    }
  }
  return product;
}

}  // namespace
}  // namespace farpoint::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace farpoint {
namespace {

HWY_EXPORT(Multiply);

using Vector = Projection::Vector;

double SquaredLength(std::span<const double> vector) {
  return std::transform_reduce(vector.begin(), vector.end(), vector.begin(), 0.0);
}

// Gram-Schmidt on the columns, twice over for accuracy. A column that depends on those before it
// becomes zero, and so does the last.
void Orthonormalize(std::span<Vector> matrix) {
  for (Vector& row : matrix) row.back() = 0;
  for (int pass = 0; pass < 2; ++pass) {
    Vector squares{};
    for (const Vector& row : matrix) {
      for (size_t column = 0; column < row.size(); ++column)
        squares[column] += row[column] * row[column];
    }
    for (size_t column = 0; column < Projection::kDimension; ++column) {
      Vector dots{};
      for (const Vector& row : matrix) {
        for (size_t later = column; later < row.size(); ++later)
          dots[later] += row[column] * row[later];
      }
      const double scale = dots[column] > 1e-12 * squares[column] ? 1 / std::sqrt(dots[column]) : 0;
      for (Vector& row : matrix) {
        const double unit = row[column] *= scale;
        for (size_t later = column + 1; later < row.size(); ++later)
          row[later] -= unit * scale * dots[later];
      }
    }
  }
}

// Turns a vector by the Hadamard transform. That spreads the first axes' large range over all, so
// that a grid of equal steps can be fine.
void Turn(Vector& vector) {
  for (size_t half = 1; half < vector.size(); half *= 2) {
    for (size_t first = 0; first < vector.size(); first += 2 * half) {
      for (size_t i = first; i < first + half; ++i)
        vector[i + half] =
            std::exchange(vector[i], vector[i] + vector[i + half]) - vector[i + half];
    }
  }
  for (double& coordinate : vector) coordinate /= std::sqrt(Projection::kDimension);
}

}  // namespace

Projection::Projection(std::span<const Probe> sample, size_t width) : mean_(width), axes_(width) {
  constexpr int kIterations = 2;
  for (const Probe& probe : sample) {
    for (size_t axis = 0; axis < width; ++axis) mean_[axis] += probe.code[axis];
  }
  for (double& mean : mean_) mean /= static_cast<double>(sample.size());
  const std::vector<double> rows = Centered(sample);
  std::vector<double> columns(rows.size());
  for (size_t row = 0; row < sample.size(); ++row) {
    for (size_t axis = 0; axis < width; ++axis) {
      columns[axis * sample.size() + row] = rows[row * width + axis];
      axes_[axis][row % kDimension] += rows[row * width + axis];
    }
  }
  const auto multiply = [](const auto& left, const auto& right) {
    return HWY_DYNAMIC_DISPATCH(Multiply)(left, right);
  };
  for (int iteration = 0; iteration < kIterations; ++iteration) {
    axes_ = multiply(columns, multiply(rows, axes_));
    Orthonormalize(axes_);
  }
}

std::vector<double> Projection::Centered(std::span<const Probe> codes) const {
  std::vector<double> rows(codes.size() * mean_.size());
  for (size_t row = 0; row < codes.size(); ++row)
    std::transform(mean_.begin(), mean_.end(), codes[row].code, &rows[row * mean_.size()],
                   [](double mean, uint8_t step) { return step - mean; });
  return rows;
}

std::vector<Vector> Projection::Project(std::span<const Probe> codes) const {
  const std::vector<double> rows = Centered(codes);
  std::vector<Vector> vectors = HWY_DYNAMIC_DISPATCH(Multiply)(rows, axes_);
  for (size_t row = 0; row < codes.size(); ++row) {
    const double rest = SquaredLength(std::span(rows).subspan(row * mean_.size(), mean_.size())) -
                        SquaredLength(vectors[row]);
    vectors[row].back() = std::sqrt(std::max(rest, 0.0));
    Turn(vectors[row]);
  }
  return vectors;
}

}  // namespace farpoint
#endif
