// Trigonometry for the two spherical metrics.
//
// The C library picks its sine and arcsine by processor, and the variants differ in the last bit.
// These use only +, -, *, / and sqrt, which IEEE 754 defines exactly, so a distance is the same
// on every machine.
#pragma once

#include <array>
#include <cmath>
#include <cstddef>
#include <numbers>

namespace farpoint {
namespace taylor {

// Taylor coefficients in x², each derived from the one before by `ratio`.
template <size_t kTerms>
constexpr std::array<double, kTerms> Series(double (*ratio)(double n)) {
  std::array<double, kTerms> terms{1};
  for (size_t n = 1; n < kTerms; ++n) terms[n] = terms[n - 1] * ratio(static_cast<double>(n));
  return terms;
}

inline constexpr auto kArcsine =
    Series<25>([](double n) { return (2 * n - 1) * (2 * n - 1) / (2 * n * (2 * n + 1)); });

template <size_t kTerms>
double Sum(const std::array<double, kTerms>& series, double x, size_t terms = kTerms) {
  const double square = x * x;
  double sum = 0;
  for (size_t n = terms; n-- > 0;) sum = sum * square + series[n];
  return sum;
}

// Needs 0 <= x < 1/32, where the seventh term is under 2⁻⁶⁵.
inline double TinyArcsine(double x) { return x * Sum(kArcsine, x, 6); }
// Needs 0 <= x <= 0.5.
inline double SmallArcsine(double x) {
  return x < 1.0 / 32 ? TinyArcsine(x) : x * Sum(kArcsine, x);
}

}  // namespace taylor

inline constexpr double kEarthRadiusMetres = 6'371'008.8;

// The unit vector of a place. Exact at the poles and on the date line, so places that are equal
// on the sphere coincide.
std::array<double, 3> UnitVectorOf(double latitude_degrees, double longitude_degrees);

// The angle that a chord of the unit circle spans. Needs 0 <= chord <= 1.5. It is inline, since a
// search calls it for each result.
inline double AngleOfChord(double chord) {
  const double x = chord / 2;
  if (x <= 0.5) return 2 * taylor::SmallArcsine(x);
  return std::numbers::pi - 4 * taylor::SmallArcsine(std::sqrt((1 - x) / 2));
}

// The same to the bit and without a branch, for chords up to kShortChord.
inline constexpr double kShortChord = 0.062;
inline double AngleOfShortChord(double chord) { return 2 * taylor::TinyArcsine(chord / 2); }

// The chord that spans `angle`; 2 for angles past π.
double ChordOfAngle(double angle);

}  // namespace farpoint
