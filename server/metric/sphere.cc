#include "server/metric/sphere.h"

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <numbers>

namespace farpoint {
namespace {

// Taylor coefficients in x², each derived from the one before by `ratio`.
template <size_t kTerms>
constexpr std::array<double, kTerms> Series(double (*ratio)(double n)) {
  std::array<double, kTerms> terms{1};
  for (size_t n = 1; n < kTerms; ++n) terms[n] = terms[n - 1] * ratio(static_cast<double>(n));
  return terms;
}

constexpr auto kSine = Series<12>([](double n) { return -1 / (2 * n * (2 * n + 1)); });
constexpr auto kCosine = Series<12>([](double n) { return -1 / (2 * n * (2 * n - 1)); });
constexpr auto kArcsine =
    Series<25>([](double n) { return (2 * n - 1) * (2 * n - 1) / (2 * n * (2 * n + 1)); });

template <size_t kTerms>
double Sum(const std::array<double, kTerms>& series, double x, size_t terms = kTerms) {
  const double square = x * x;
  double sum = 0;
  for (size_t n = terms; n-- > 0;) sum = sum * square + series[n];
  return sum;
}

struct Direction {
  double cosine;
  double sine;
};

Direction DirectionOf(double degrees) {
  int quarter_turns = 0;
  const double x = std::remquo(degrees, 90.0, &quarter_turns) * (std::numbers::pi / 180);
  const double cosine = Sum(kCosine, x);
  const double sine = x * Sum(kSine, x);
  switch (static_cast<unsigned>(quarter_turns) % 4) {
    case 0:
      return {cosine, sine};
    case 1:
      return {-sine, cosine};
    case 2:
      return {-cosine, -sine};
    default:
      return {sine, -cosine};
  }
}

// Needs 0 <= x <= 0.5. Below 1/32 the seventh term is under 2⁻⁶⁵.
double SmallArcsine(double x) {
  return x * (x < 1.0 / 32 ? Sum(kArcsine, x, 6) : Sum(kArcsine, x));
}

}  // namespace

std::array<double, 3> UnitVectorOf(double latitude_degrees, double longitude_degrees) {
  const Direction latitude = DirectionOf(latitude_degrees);
  const Direction longitude = DirectionOf(longitude_degrees);
  return {latitude.cosine * longitude.cosine, latitude.cosine * longitude.sine, latitude.sine};
}

double AngleOfChord(double chord) {
  const double x = chord / 2;
  if (x <= 0.5) return 2 * SmallArcsine(x);
  return std::numbers::pi - 4 * SmallArcsine(std::sqrt((1 - x) / 2));
}

double ChordOfAngle(double angle) {
  const double x = std::min(angle, std::numbers::pi) / 2;
  return 2 * x * Sum(kSine, x);
}

}  // namespace farpoint
