#include "tests/support/shapes.h"

#include <hwy/targets.h>

#include <algorithm>
#include <cmath>
#include <numbers>
#include <numeric>
#include <stdexcept>

#include "absl/strings/str_replace.h"
#include "base/errors.h"

namespace farpoint::test {
namespace {

double Unit(Random& random) { return static_cast<double>(random() >> 11) * 0x1p-53; }

// Within [-1, 1].
std::vector<double> RandomCoordinates(const Space& space, Shape shape, Random& random) {
  std::vector<double> point(space.dimension);
  Random shared(Below(random, shape == Shape::kDuplicates ? 7 : 4));
  const int scale = static_cast<int>(Below(random, space.dtype == Dtype::kF32 ? 120 : 900));
  const double angle = 2 * std::numbers::pi * static_cast<double>(Below(random, 360)) / 360;
  for (size_t axis = 0; axis < point.size(); ++axis) {
    switch (shape) {
      case Shape::kUniform:
        point[axis] = 2 * Unit(random) - 1;
        break;
      case Shape::kGrid:
        point[axis] = static_cast<double>(Below(random, 9)) / 4 - 1;
        break;
      case Shape::kDuplicates:
        point[axis] = 2 * Unit(shared) - 1;
        break;
      case Shape::kClusters:
        point[axis] = Unit(shared) - 0.5 + Unit(random) * 1e-5;
        break;
      case Shape::kCircle:
        point[axis] = axis % 2 == 0 ? std::cos(angle) : std::sin(angle);
        break;
      case Shape::kSpread:
        point[axis] = std::ldexp(2 * Unit(random) - 1, -scale);
        break;
    }
  }
  return point;
}

std::string CoordinateValue(const Space& space, Shape shape, Random& random) {
  std::vector<double> point = RandomCoordinates(space, shape, random);
  if (space.metric == MetricKind::kHaversine) point = {point[0] * 90, point[1] * 180};
  if (space.metric == MetricKind::kAngular && std::abs(point[0]) < 1e-30) point[0] = 1;
  if (space.dtype == Dtype::kF64) return std::string(BytesOf<double>(point));
  const std::vector<float> rounded(point.begin(), point.end());
  return std::string(BytesOf<float>(rounded));
}

std::string BitsValue(const Space& space, Shape shape, Random& random) {
  Random shared(Below(random, 5));
  std::string bytes((space.dimension + 7) / 8, 0);
  for (size_t bit = 0; bit < space.dimension; ++bit) {
    const bool own =
        shape == Shape::kUniform || (shape != Shape::kDuplicates && Below(random, 8) == 0);
    const uint64_t common = shared();
    if ((own ? random() : common) % 2 == 1)
      bytes[bit / 8] = static_cast<char>(bytes[bit / 8] | (0x80 >> bit % 8));
  }
  return bytes;
}

std::string TextValue(Shape shape, Random& random) {
  const std::vector<std::string> letters{"a", "b", "c", "é", "語", "🌍"};
  const size_t alphabet = shape == Shape::kGrid || shape == Shape::kDuplicates ? 2 : letters.size();
  const size_t longest = shape == Shape::kSpread ? 90 : shape == Shape::kDuplicates ? 3 : 9;
  std::string text =
      shape == Shape::kClusters ? std::string(12, static_cast<char>('p' + Below(random, 3))) : "";
  for (size_t left = Below(random, longest); left > 0; --left)
    text += letters[Below(random, alphabet)];
  return text;
}

void Require(const absl::Status& status) {
  if (!status.ok()) throw std::logic_error(MessageOf(status));
}

}  // namespace

std::vector<Space> AllSpaces() {
  using enum MetricKind;
  using enum Dtype;
  return {{kEuclidean, 1, kF64},  {kEuclidean, 2, kF64},  {kEuclidean, 3, kF32},
          {kEuclidean, 3, kF64},  {kEuclidean, 7, kF32},  {kEuclidean, 40, kF32},
          {kEuclidean, 17, kF64}, {kManhattan, 2, kF32},  {kManhattan, 20, kF64},
          {kChebyshev, 3, kF64},  {kChebyshev, 18, kF32}, {kAngular, 3, kF32},
          {kAngular, 2, kF64},    {kAngular, 24, kF32},   {kHaversine, 2, kF64},
          {kHaversine, 2, kF32},  {kHamming, 13, kNone},  {kHamming, 200, kNone},
          {kJaccard, 5, kNone},   {kJaccard, 600, kNone}, {kLevenshtein, 0, kNone},
          {kEuclidean, 70, kF32}};
}

std::vector<int64_t> SimdTargets() {
  std::vector<int64_t> targets = hwy::SupportedAndGeneratedTargets();
  // Only some kernels have this one.
  if ((hwy::SupportedTargets() & HWY_AVX3_DL) != 0)
    targets.insert(targets.begin(), HWY_AVX3_DL | HWY_AVX3);
  return targets;
}

std::string RandomValue(const Space& space, Shape shape, Random& random) {
  if (space.metric == MetricKind::kLevenshtein) return TextValue(shape, random);
  return space.HasCoordinates() ? CoordinateValue(space, shape, random)
                                : BitsValue(space, shape, random);
}

PointTable RandomTable(const Metric& metric, Shape shape, size_t count, Random& random,
                       uint64_t first_id) {
  std::vector<uint64_t> ids(count);
  std::iota(ids.begin(), ids.end(), first_id);
  std::ranges::shuffle(ids, random);
  PointTable table{metric.NewColumn(), NewIdColumn(IdType::kUint)};
  for (const uint64_t id : ids) {
    Require(metric.Append(RandomValue(metric.space(), shape, random), table.points));
    AppendUintId(id, table.ids);
  }
  return table;
}

PointTable LineTable(const std::vector<double>& positions) {
  const Metric metric(kLine);
  PointTable table{metric.NewColumn(), NewIdColumn(IdType::kUint)};
  for (const double& position : positions) {
    AppendUintId(table.size(), table.ids);
    Require(metric.AppendCoordinates({&position, 1}, table.points));
  }
  return table;
}

std::string TestName(const Space& space) {
  return absl::StrReplaceAll(Describe(space), {{", ", "_"}, {" ", "_"}});
}

}  // namespace farpoint::test
