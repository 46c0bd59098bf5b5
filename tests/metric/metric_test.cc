// The canonical distances, against textbook formulas in extended precision.
#include <hwy/targets.h>

#include <cmath>
#include <cstring>
#include <numbers>
#include <numeric>

#include "tests/support/expect.h"
#include "tests/support/shapes.h"

namespace farpoint::test {
namespace {

using Wide = long double;
using Vector = std::vector<Wide>;

Vector VectorOf(const Space& space, std::string_view value) {
  Vector vector;
  for (size_t axis = 0; axis < space.dimension; ++axis) {
    float narrow = 0;
    double wide = 0;
    if (space.dtype == Dtype::kF32) {
      std::memcpy(&narrow, &value[axis * sizeof narrow], sizeof narrow);
    } else {
      std::memcpy(&wide, &value[axis * sizeof wide], sizeof wide);
    }
    vector.push_back(narrow + wide);
  }
  return vector;
}

Vector PlaceOf(const Vector& degrees) {
  const Wide latitude = degrees[0] * std::numbers::pi_v<Wide> / 180;
  const Wide longitude = degrees[1] * std::numbers::pi_v<Wide> / 180;
  return {std::cos(latitude) * std::cos(longitude), std::cos(latitude) * std::sin(longitude),
          std::sin(latitude)};
}

Wide AngleBetween(const Vector& a, const Vector& b) {
  Wide dot = 0;
  Wide cross = 0;
  for (size_t i = 0; i < a.size(); ++i) {
    dot += a[i] * b[i];
    for (size_t j = 0; j < i; ++j) cross += std::pow(a[i] * b[j] - a[j] * b[i], 2);
  }
  return std::atan2(std::sqrt(cross), dot);
}

std::vector<std::string> LettersOf(std::string_view text) {
  std::vector<std::string> letters;
  for (const char byte : text) {
    if ((byte & 0xC0) != 0x80) letters.emplace_back();
    letters.back() += byte;
  }
  return letters;
}

Wide TableEditDistance(std::string_view first, std::string_view second) {
  const std::vector<std::string> a = LettersOf(first);
  const std::vector<std::string> b = LettersOf(second);
  std::vector<size_t> above(b.size() + 1);
  std::iota(above.begin(), above.end(), 0);
  for (size_t i = 0; i < a.size(); ++i) {
    std::vector<size_t> row{i + 1};
    for (size_t j = 0; j < b.size(); ++j) {
      row.push_back(std::min({row[j] + 1, above[j + 1] + 1, above[j] + (a[i] == b[j] ? 0 : 1)}));
    }
    above = row;
  }
  return above.back();
}

Wide Reference(const Space& space, std::string_view first, std::string_view second) {
  if (space.metric == MetricKind::kLevenshtein) return TableEditDistance(first, second);
  Wide total = 0;
  if (space.metric == MetricKind::kHamming) {
    for (size_t bit = 0; bit < space.dimension; ++bit)
      total += ((first[bit / 8] ^ second[bit / 8]) >> (7 - bit % 8)) & 1;
    return total;
  }
  if (space.metric == MetricKind::kJaccard) {
    Wide both = 0;
    for (size_t bit = 0; bit < space.dimension; ++bit) {
      both += ((first[bit / 8] & second[bit / 8]) >> (7 - bit % 8)) & 1;
      total += ((first[bit / 8] | second[bit / 8]) >> (7 - bit % 8)) & 1;
    }
    return total == 0 ? 0 : 1 - both / total;
  }
  const Vector a = VectorOf(space, first);
  const Vector b = VectorOf(space, second);
  if (space.metric == MetricKind::kAngular) return AngleBetween(a, b);
  if (space.metric == MetricKind::kHaversine)
    return 6371008.8L * AngleBetween(PlaceOf(a), PlaceOf(b));
  for (size_t axis = 0; axis < a.size(); ++axis) {
    const Wide gap = std::abs(a[axis] - b[axis]);
    if (space.metric == MetricKind::kEuclidean) total = std::hypot(total, gap);
    if (space.metric == MetricKind::kManhattan) total += gap;
    if (space.metric == MetricKind::kChebyshev) total = std::max(total, gap);
  }
  return total;
}

class MetricTest : public testing::TestWithParam<Space> {
 protected:
  void TearDown() override { hwy::SetSupportedTargetsForTest(0); }

  static void ForEachPair(const std::function<void(Point, Point)>& check) {
    for (const Shape shape : kShapes) {
      Random random(static_cast<int>(shape));
      const Column points = RandomTable(Metric(GetParam()), shape, 200, random).points;
      for (Row row = 1; row < points.size(); ++row) check(points[row - 1], points[row]);
    }
  }
};

TEST_P(MetricTest, MatchesTheTextbookFormula) {
  const Metric metric(GetParam());
  const double rounding = GetParam().IsSpherical() ? 1e-15 * metric.HalfTurn() : 0;
  ForEachPair([&](Point a, Point b) {
    const auto expected =
        static_cast<double>(Reference(GetParam(), metric.ValueOf(a), metric.ValueOf(b)));
    ASSERT_NEAR(metric.Distance(a, b), expected, 1e-14 * expected + rounding);
    ASSERT_EQ(metric.Distance(a, b), metric.Distance(b, a));
    ASSERT_EQ(metric.Distance(a, a), 0);
  });
}

TEST_P(MetricTest, EverySimdTargetGivesTheBitsOfTheScalarOne) {
#ifdef HWY_COMPILE_ONLY_STATIC
  GTEST_SKIP() << "this build has one SIMD target, to compile faster under the sanitizers";
#elif HWY_ARCH_ARM_A64
  GTEST_SKIP() << "every such processor has NEON, so there is no scalar target; see SameBitsTest";
#endif
  const std::vector<int64_t> targets = SimdTargets();
  ASSERT_NE(targets.back() & (HWY_SCALAR | HWY_EMU128), 0);
  hwy::SetSupportedTargetsForTest(targets.back());
  const Metric scalar(GetParam());
  for (const int64_t target : targets) {
    SCOPED_TRACE(hwy::TargetName(target));
    hwy::SetSupportedTargetsForTest(target);
    const Metric simd(GetParam());
    ForEachPair([&](Point a, Point b) { ASSERT_EQ(simd.Distance(a, b), scalar.Distance(a, b)); });
  }
}

TEST(JaccardTest, EqualFractionsTieAndEmptyVectorsCoincide) {
  const Metric metric({MetricKind::kJaccard, 32, Dtype::kNone});
  const auto first_bits = [](int count) {
    const auto bits = static_cast<uint32_t>((uint64_t{1} << count) - 1);
    return std::string(BytesOf<uint32_t>({&bits, 1}));
  };
  for (int scale = 1; scale <= 3; ++scale)
    EXPECT_EQ(metric.Distance(first_bits(7 * scale), first_bits(10 * scale)), 0.3);
  EXPECT_EQ(metric.Distance(first_bits(0), first_bits(0)), 0);
  EXPECT_EQ(metric.Distance(first_bits(0), first_bits(1)), 1);
}

INSTANTIATE_TEST_SUITE_P(AllSpaces, MetricTest, testing::ValuesIn(AllSpaces()),
                         [](const auto& info) { return TestName(info.param); });

TEST(SphereTest, PlacesThatAreEqualOnTheSphereCoincide) {
  const Metric metric({MetricKind::kHaversine, 2, Dtype::kF64});
  Column places = metric.NewColumn();
  for (const auto& place : {std::array{90.0, 0.0},
                            {90.0, 77.0},
                            {10.0, 180.0},
                            {10.0, -180.0},
                            {5.0, -10.0},
                            {5.0, 350.0}}) {
    Ok(metric.AppendCoordinates(place, places));
  }
  for (Row row = 0; row < places.size(); row += 2)
    EXPECT_EQ(metric.Distance(places[row], places[row + 1]), 0);
}

}  // namespace
}  // namespace farpoint::test
